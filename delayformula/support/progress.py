"""A progress bar for a terminal or a notebook, and a word of warning before a long wait."""

from __future__ import annotations

import importlib.util
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_LONG_WAIT = 120.0  # judged: seconds
_PATIENCE = 5.0  # judged: seconds of steps, before their pace is believed


class Progress:
    """Any thread may call it. Without a `bar` it only warns of a long wait, and only if it `speaks`."""

    def __init__(self, title: str, bar: Any = None, speaks: bool = False) -> None:
        self.quicker = ""  # advice on what would be
        self._title, self._bar, self._speaks, self._lock = title, bar, speaks, threading.Lock()
        self._done = self._total = 0
        self._began = time.perf_counter()
        self._mark = self._began, 0  # the time and the steps done, when the pace was last taken
        self._promised = _LONG_WAIT / 2

    def expect(self, steps: int) -> None:
        """So many are still to come, as far as is known. Steps before the first call do not count."""
        if not self._total:
            self._done, self._mark = 0, (time.perf_counter(), 0)
            if self._bar is not None:
                self._bar.reset()
        self._total = self._done + steps
        if self._bar is not None:
            self._bar.total = self._total

    def advance(self) -> None:
        """After each step."""
        with self._lock:
            self._done += 1
            if self._bar is not None:
                self._bar.update()
            if self._speaks and self._total and (now := time.perf_counter()) > self._mark[0] + _PATIENCE:
                left = (self._total - self._done) * (now - self._mark[0]) / (self._done - self._mark[1])
                self._mark = now, self._done
                self._foretell(now - self._began + left, left)

    def _foretell(self, whole: float, left: float) -> None:
        """Once, and again only if the wait has doubled."""
        if whole > 2 * self._promised:
            self._promised, minutes = whole, max(round(left / 60), 1)
            text = f"{self._title}: about {minutes} more minute{'s' * (minutes > 1)}. {self.quicker}"
            (print if self._bar is None else self._bar.write)(text.strip(), file=sys.stderr)


@contextmanager
def progress_bar(title: str, show: bool | None) -> Iterator[Progress]:
    """By default the bar stays out of logs, and the warning does not."""
    is_watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not (is_watched if show is None else show):
        yield Progress(title, speaks=show is None)
        return
    # tqdm's own choice warns when a notebook has no widgets.
    tqdm = importlib.import_module("tqdm.auto" if importlib.util.find_spec("ipywidgets") else "tqdm").tqdm
    with tqdm(desc=title, unit=" steps", leave=False, mininterval=0.3, smoothing=0.05) as bar:
        yield Progress(title, bar, speaks=True)
