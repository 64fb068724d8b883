"""Inflates BGZF blocks with ISA-L.

Its C functions are called from compiled code, so that a worker holds the GIL once a chunk and not once a block.
Where the isal package does not export them, its Python interface gives the same bytes.
"""

import ctypes
from functools import cache
from typing import Any

import isal
import numpy as np
from isal import igzip_lib
from llvmlite import ir
from numba import types

from cbmat_cli.compiled import intrinsic, kernel

INFLATE_ERROR: Any = igzip_lib.IsalError
_HEADER, _TRAILER = 18, 8
# struct inflate_state (igzip_lib.h) is under 100 kB. These are its leading fields, in 64-bit words.
_STATE_WORDS = 1 << 15
_NEXT_OUT, _AVAIL_OUT, _NEXT_IN, _AVAIL_IN = 0, 1, 2, 4


@cache
def c_functions() -> tuple[int | None, ...] | None:
    """Their addresses: numba takes far longer to accept a ctypes function than to inflate a block."""
    if isal.ISAL_MAJOR_VERSION != 2 or ctypes.sizeof(ctypes.c_void_p) != 8:
        return None
    try:
        library = ctypes.CDLL(igzip_lib.__file__)
        functions = library.isal_inflate_init, library.isal_inflate_stateless, library.crc32_gzip_refl
    except (OSError, AttributeError):
        return None
    return tuple(ctypes.cast(function, ctypes.c_void_p).value for function in functions)


@intrinsic
def _call(typing: Any, address: Any, arguments: Any) -> Any:
    """Calls the C function at `address` with a tuple of integers, for a 32-bit result."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        function = ir.FunctionType(ir.IntType(32), [ir.IntType(64)] * len(arguments))
        unpacked = [builder.extract_value(values[1], k) for k in range(len(arguments))]
        return builder.call(builder.inttoptr(values[0], function.as_pointer()), unpacked)

    return types.uint32(types.int64, types.UniTuple(types.int64, len(arguments))), generate


def inflate_blocks(raw: np.ndarray, bounds: np.ndarray, sizes: np.ndarray, content: np.ndarray) -> int:
    """Fills `content`. Returns the number of the first block that is corrupt or fails its checksum, or -1."""
    if functions := c_functions():
        return _inflate(*functions, raw, bounds, sizes, content)
    for k, end in enumerate(np.cumsum(sizes)):
        try:
            block = igzip_lib.decompress(
                raw[bounds[k] : bounds[k + 1]].tobytes(), igzip_lib.DECOMP_GZIP, bufsize=1 << 16
            )
        except INFLATE_ERROR:
            return k
        content[end - sizes[k] : end] = np.frombuffer(block, np.uint8)
    return -1


@kernel
def _inflate(
    initialise: int,
    inflate: int,
    crc32: int,
    raw: np.ndarray,
    bounds: np.ndarray,
    sizes: np.ndarray,
    content: np.ndarray,
) -> int:
    state, target = np.empty(_STATE_WORDS, np.int64), np.int64(content.ctypes.data)
    for k, size in enumerate(sizes):
        start, end = bounds[k] + _HEADER, bounds[k + 1] - _TRAILER
        _call(initialise, (np.int64(state.ctypes.data),))
        state[_NEXT_OUT], state[_AVAIL_OUT] = target, size
        state[_NEXT_IN], state[_AVAIL_IN] = np.int64(raw.ctypes.data) + start, end - start
        expected = 0
        for byte in range(4):
            expected += int(raw[end + byte]) * 256**byte
        failed = _call(inflate, (np.int64(state.ctypes.data),)) or state[_NEXT_OUT] != target + size
        if failed or _call(crc32, (np.int64(0), target, size)) != expected:
            return k
        target += size
    return -1
