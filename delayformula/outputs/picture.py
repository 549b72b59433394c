"""A plot as an image file."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from ..atomic import replacing
from ..results.posterior import Posterior
from .request import Request

if TYPE_CHECKING:
    from ..figures.panels import Panels

PICTURES = ".png", ".svg", ".pdf"


def write_figure(axes: Panels, path: Path) -> None:
    """In the format that the path's suffix names."""
    from ..figures.rendering import figure_bytes  # matplotlib is slow to import

    with replacing(path) as temporary:
        temporary.write_bytes(figure_bytes(axes, path.suffix.lower()[1:]))


def write_picture(posterior: Posterior, path: Path, request: Request) -> None:
    """The plot of the nowcast."""
    from ..figures.fits import nowcast

    write_figure(nowcast(posterior, request.brief.horizon, target=request.brief.target), path)
