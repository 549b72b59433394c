"""The writer for each kind of file, which is told by its suffix."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from delayformula.errors import DataError, FitError
from delayformula.results.posterior import Posterior
from delayformula.results.unusual.baseline import Asked
from delayformula.support.atomic import check_writable, replacing

from ..report.facts import report_as_json
from ..report.findings import findings
from ..report.page import Context, report
from .request import Request, write_text
from .table import write_table

if TYPE_CHECKING:
    from ..figures.panels import Panels

PICTURES = ".png", ".svg", ".pdf"


def write_fit(posterior: Posterior, path: Path, request: Request | None = None) -> None:
    """It holds everything, whatever the request."""
    from ..storage.files import save  # HDF5 is slow to import

    save(posterior, path)


def write_figure(axes: Panels, path: Path) -> None:
    """In the format that the path's suffix names."""
    from ..figures.panels import figure_bytes  # matplotlib is slow to import

    with replacing(path) as temporary:
        temporary.write_bytes(figure_bytes(axes, path.suffix.lower()[1:]))


def write_picture(posterior: Posterior, path: Path, request: Request) -> None:
    """The plot of the nowcast, with any alerts."""
    from ..figures.fits import nowcast

    brief, rate = request.brief, request.brief.false_alarms
    try:
        if rate:
            posterior.baseline(Asked())
    except FitError:  # too little history
        rate = 0
    write_figure(
        nowcast(posterior, brief.horizon, target=brief.target, alerts=rate, band=brief.disclosure.least), path
    )


def write_page(posterior: Posterior, path: Path, request: Request) -> None:
    """One file, with its charts inside it; or what it says as JSON, if the name ends so."""
    check_writable(path)  # before the wait for the record
    page = report(found := findings(posterior, request.brief), Context(request.series))
    write_text(report_as_json(found, page, request.series) if path.suffix.lower() == ".json" else page, path)


Writer = Callable[[Posterior, Path, Request], None]
WRITERS: dict[str, Writer] = {
    ".csv": write_table,
    ".nc": write_fit,
    ".html": write_page,
    ".json": write_page,
    **dict.fromkeys(PICTURES, write_picture),
}


def writer_for(path: Path, is_for_hub: bool = False) -> Writer:
    """Called before the fit, so that a slip costs no time."""
    if is_for_hub and path.suffix.lower() == ".parquet":
        return write_table
    if path.suffix.lower() not in WRITERS:
        raise DataError(
            f"Cannot tell what to write to {path.name!r}. End its name in one of {', '.join(WRITERS)}."
        )
    return WRITERS[path.suffix.lower()]
