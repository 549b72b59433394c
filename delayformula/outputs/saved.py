"""The whole fit as a netCDF file."""

from __future__ import annotations

from pathlib import Path

from ..results.posterior import Posterior
from .request import Request


def write_fit(posterior: Posterior, path: Path, request: Request | None = None) -> None:
    """It holds everything, whatever the request."""
    from ..storage.files import save  # it names the priors by NumPyro's classes, and JAX is slow to import

    save(posterior, path)
