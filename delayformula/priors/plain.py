"""A NumPyro distribution as plain data, for a saved fit or a checkpoint's name."""

from __future__ import annotations

import inspect

import numpy as np
import numpyro.distributions as dist
from numpyro.distributions import transforms, truncated

from .numpyro_priors import NUMPYRO_CLASSES, OURS, arguments


def to_json(value: object) -> object:
    """A distribution as plain data, for a saved fit."""
    if isinstance(value, NUMPYRO_CLASSES):
        return {
            "class": type(value).__name__,
            "arguments": {name: to_json(item) for name, item in arguments(value).items()},
        }
    if isinstance(value, list | tuple):
        return {"list": [to_json(item) for item in value]}
    return None if value is None else np.asarray(value).tolist()


def from_json(value: object) -> dist.Distribution:
    """The inverse of `to_json`. It makes only NumPyro's distributions and transforms, and our own."""
    if not isinstance(value, dict):
        return np.array(value) if isinstance(value, list) else value
    if "list" in value:
        return [from_json(item) for item in value["list"]]
    kind = {**vars(transforms), **vars(truncated), **vars(dist), **OURS}.get(value["class"])
    if not (inspect.isclass(kind) and issubclass(kind, NUMPYRO_CLASSES)):
        raise ValueError(f"{value['class']} is not one of NumPyro's distributions")
    return kind(**{name: from_json(item) for name, item in value["arguments"].items() if item is not None})
