"""Tells glibc's allocator to reuse the memory of each gene's arrays."""

import ctypes
from contextlib import suppress

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # from malloc.h
_KEPT_BYTES = 64 << 20
_LARGEST_KEPT_ARRAY = 16 << 20


def keep_freed_memory() -> None:
    """By default it goes back to the system, which clears every page again for the next gene: 6% of a scan."""
    with suppress(OSError, AttributeError):  # another C library
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_TRIM_THRESHOLD, _KEPT_BYTES)
        mallopt(_M_MMAP_THRESHOLD, _LARGEST_KEPT_ARRAY)
