"""Imports that the libraries make at every start, and never use."""

import importlib.util
import sys

_UNUSED_PARTS_OF_NUMPY = ("f2py", "testing", "ma", "ctypeslib", "rec", "char", "strings")


def defer_unused_imports() -> None:
    """scipy.special takes every name in numpy, and so imports all its subpackages. These now load when first used."""
    import numpy

    for part in _UNUSED_PARTS_OF_NUMPY:
        name = f"numpy.{part}"
        if name not in sys.modules and (spec := importlib.util.find_spec(name)) and spec.loader:
            spec.loader = importlib.util.LazyLoader(spec.loader)
            module = sys.modules[name] = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
            setattr(numpy, part, module)
