"""The plot of the nowcast as an image file."""

from __future__ import annotations

from pathlib import Path

from ..atomic import replacing
from ..results.posterior import Posterior
from .request import Request


def write_picture(posterior: Posterior, path: Path, request: Request) -> None:
    """In the format that the path's suffix names."""
    from ..figures.fits import nowcast  # matplotlib is slow to import
    from ..figures.rendering import figure_bytes

    with replacing(path) as temporary:
        temporary.write_bytes(figure_bytes(nowcast(posterior, request.horizon), path.suffix.lower()[1:]))
