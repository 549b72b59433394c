"""The latest week beside the one before: in all, and in each group."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from delayformula.results.posterior import Posterior

from . import words
from .disclosure import Disclosure

_SURE = 0.95  # judged: the chance from which a trend is called very likely
_APART = 0.99  # judged: surer still, since every group is tried both ways
_NO_CHANGE = 1e-9  # judged: rounding, in a model whose level cannot move


class Change(NamedTuple):
    """Draws of two totals, over periods of the same length."""

    name: str
    so_far: int
    latest: Int[np.ndarray, " draws"]
    before: Int[np.ndarray, " draws"] | None  # None, if the history is too short
    levels: Float[np.ndarray, "2 draws"]  # the underlying level in each period, the latest first
    disclosure: Disclosure

    @property
    def is_hidden(self) -> bool:
        return self.disclosure.hides(np.median(self.latest))

    @property
    def growth(self) -> Float[np.ndarray, " draws"]:
        """Of the underlying level, on the log scale. The words for a trend are about this, not the counts."""
        return np.asarray(np.subtract(*np.log(self.levels + 1e-300)))

    @property
    def rising(self) -> float:
        return 0.0 if self.before is None else float((self.growth > _NO_CHANGE).mean())

    @property
    def falling(self) -> float:
        return 0.0 if self.before is None else float((self.growth < -_NO_CHANGE).mean())

    @property
    def likelier(self) -> tuple[str, float]:
        """A rise or a fall, and its chance."""
        return ("rise", self.rising) if self.rising >= self.falling else ("fall", self.falling)

    @property
    def trend(self) -> str:
        return "too few to show" if self.is_hidden else words.trend(self.rising, self.falling)

    @property
    def size(self) -> str:
        """Such as "up 12%"; or "down 3", for small counts."""
        if self.before is None:
            return ""
        return self.disclosure.change(np.median(self.before), np.median(self.latest))


def period(posterior: Posterior) -> int:
    """A week of days, if there are two; or else one step."""
    steps = posterior.spec.data.calendar.week
    return steps if 2 * steps <= posterior.spec.dates else 1


def change_of(
    name: str,
    so_far: Float[np.ndarray, " dates"],
    totals: Int[np.ndarray, "draws dates"],
    means: Float[np.ndarray, "draws recent"],
    steps: int,
    disclosure: Disclosure,
) -> Change:
    """Each array ends on the latest date. `means` is the underlying curve, over two periods."""
    added = disclosure.added
    before = added(totals[:, -2 * steps : -steps], 1) if len(so_far) > steps else None
    levels = np.stack([means[:, -steps:].sum(1), means[:, :steps].sum(1)])
    return Change(
        name, int(added(so_far[-steps:], 0)), added(totals[:, -steps:], 1), before, levels, disclosure
    )


def against_the_rest(group: Change, whole: Change) -> int:
    """1 if its level has grown faster than the others' together, -1 if slower, and 0 if that is not clear."""
    excess = group.growth - whole._replace(levels=(whole.levels - group.levels).clip(0)).growth
    return int((excess > _NO_CHANGE).mean() > _APART) - int((excess < -_NO_CHANGE).mean() > _APART)


def standing_out(whole: Change, groups: list[Change]) -> dict[str, list[Change]]:
    """Groups under what is to be said of them, the largest change first."""

    def size(each: Change) -> float:
        return each.disclosure.shown(
            abs(np.median(each.latest - (0 if each.before is None else each.before)))
        )

    ordered = sorted(groups, key=size, reverse=True)
    found = {
        "Very likely rising": [each for each in ordered if each.rising >= _SURE],
        "Doing worse than the rest": [each for each in ordered if against_the_rest(each, whole) > 0],
        "Doing better than the rest": [each for each in ordered if against_the_rest(each, whole) < 0],
    }
    return {heading: some for heading, some in found.items() if some}
