"""Compiled kernels, cached wherever this user can write."""

import os
import stat
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numba.extending

# Sums may be reordered and fused, but infinities and NaNs keep their meaning.
_VECTOR_MATH = {"reassoc", "contract", "nsz", "arcp"}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile `function` to machine code that runs without the GIL."""
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": _VECTOR_MATH}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # neither the installation nor the home folder is writable
        folder = _private_temporary_folder()
        if folder is None:
            return numba.njit(**options)(function)
        vars(numba.config)["CACHE_DIR"] = os.environ["NUMBA_CACHE_DIR"] = str(folder)
        return numba.njit(cache=True, **options)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """A small helper for kernels in the same file: numba's cache does not notice edits to other files."""
    return numba.njit(inline="always", error_model="numpy")(function)


def intrinsic(definition: Callable[..., Any]) -> Any:
    """An operation written in LLVM's own terms. Kernels call it without its first argument."""
    return numba.extending.intrinsic(definition)


def _private_temporary_folder() -> Path | None:
    """Cached code is executed, so a folder that another user could write to will not do."""
    try:
        folder = Path(tempfile.gettempdir()) / f"cbmat-cache-{os.getuid()}"
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except OSError:
        return None
    private = stat.S_ISDIR(status.st_mode) and status.st_uid == os.getuid() and not status.st_mode & 0o077
    return folder if private and os.access(folder, os.W_OK) else None
