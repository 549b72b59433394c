"""Arrays that may be NumPy's or JAX's."""

from __future__ import annotations

from types import ModuleType

import numpy as np

# Code that is annotated with this runs on both. JAX follows NumPy's interface, so that is what is checked.
Array = np.ndarray


def namespace(array: Array) -> ModuleType:
    """NumPy or JAX, whichever the array belongs to."""
    return array.__array_namespace__()
