"""Saves the command's time while it imports numpy, numba and SciPy."""

import gc
import importlib.util
import sys
from collections.abc import Iterator
from contextlib import contextmanager

# scipy.special takes every name in numpy, and so imports these. Nothing uses them, so no two threads race to load them.
_UNUSED_PARTS_OF_NUMPY = ("f2py", "testing")


@contextmanager
def quick_imports() -> Iterator[None]:
    """Imports make many objects and no garbage, so the collector is told never to look at them."""
    if "numba" in sys.modules or not gc.isenabled():  # not the start of a process
        yield
        return
    gc.disable()
    try:
        _defer_unused_parts_of_numpy()
        yield
    finally:
        gc.freeze()
        gc.enable()


def _defer_unused_parts_of_numpy() -> None:
    import numpy

    for part in _UNUSED_PARTS_OF_NUMPY:
        name = f"numpy.{part}"
        if name not in sys.modules and (spec := importlib.util.find_spec(name)) and spec.loader:
            spec.loader = importlib.util.LazyLoader(spec.loader)
            module = sys.modules[name] = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
            setattr(numpy, part, module)
