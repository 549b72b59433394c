"""A progress bar for a terminal or a notebook."""

from __future__ import annotations

import importlib.util
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress_bar(total: int | None, title: str, show: bool | None) -> Iterator[Callable[[], None]]:
    """Give a function that any thread may call after each step. By default the bar stays out of logs."""
    if show is None:
        show = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not show:
        yield lambda: None
        return
    # tqdm's own choice warns when a notebook has no widgets.
    tqdm = importlib.import_module("tqdm.auto" if importlib.util.find_spec("ipywidgets") else "tqdm").tqdm

    lock = threading.Lock()
    with tqdm(total=total, desc=title, unit=" steps", leave=False, mininterval=0.3) as bar:

        def advance() -> None:
            with lock:
                bar.update()

        yield advance
