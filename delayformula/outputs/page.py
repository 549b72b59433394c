"""The report as an HTML file."""

from __future__ import annotations

from pathlib import Path

from ..atomic import check_writable
from ..report.findings import findings
from ..report.page import report
from ..results.posterior import Posterior
from .request import Request
from .text import write_text


def write_page(posterior: Posterior, path: Path, request: Request) -> None:
    """One file, with its charts inside it."""
    check_writable(path)  # before the wait for the record
    write_text(report(findings(posterior, request.brief)), path)
