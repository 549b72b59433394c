"""The latest week beside the one before: in all, and in each group."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from delayformula.data.triangle.groups import group_name
from delayformula.results.posterior import Posterior

from . import words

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
        return words.trend(self.rising, self.falling)

    @property
    def size(self) -> str:
        """Such as "up 12%"; or "down 3", for small counts."""
        if self.before is None:
            return ""
        return words.change(np.median(self.before), np.median(self.latest))


def period(posterior: Posterior) -> int:
    """A week of days, if there are two; or else one step."""
    steps = posterior.spec.data.calendar.week
    return steps if 2 * steps <= posterior.spec.dates else 1


def changes(posterior: Posterior) -> tuple[Change, list[Change]]:
    """Of all groups together, and of each."""
    data, steps = posterior.spec.data, period(posterior)
    totals, so_far = posterior.totals(0, max(data.dates - 2 * steps, 0)), data.so_far[-steps:]
    means = posterior.underlying(0)[:, -2 * steps :]
    levels = np.stack([means[:, -steps:].sum(1), means[:, :steps].sum(1)])

    def of(name: str, groups: slice) -> Change:
        draws = totals[..., groups].sum(-1)
        before = draws[:, :-steps].sum(1) if data.dates > steps else None
        return Change(
            name, int(so_far[:, groups].sum()), draws[:, -steps:].sum(1), before, levels[..., groups].sum(-1)
        )

    return of("All", slice(None)), [
        of(group_name(group), slice(i, i + 1)) for i, group in enumerate(data.groups)
    ]


def against_the_rest(group: Change, whole: Change) -> int:
    """1 if its level has grown faster than the others' together, -1 if slower, and 0 if that is not clear."""
    excess = group.growth - whole._replace(levels=(whole.levels - group.levels).clip(0)).growth
    return int((excess > _NO_CHANGE).mean() > _APART) - int((excess < -_NO_CHANGE).mean() > _APART)


def standing_out(whole: Change, groups: list[Change]) -> dict[str, list[Change]]:
    """Groups under what is to be said of them, the largest change first."""
    ordered = sorted(
        groups, key=lambda each: -abs(np.median(each.latest - (0 if each.before is None else each.before)))
    )
    found = {
        "Very likely rising": [each for each in ordered if each.rising >= _SURE],
        "Doing worse than the rest": [each for each in ordered if against_the_rest(each, whole) > 0],
        "Doing better than the rest": [each for each in ordered if against_the_rest(each, whole) < 0],
    }
    return {heading: some for heading, some in found.items() if some}
