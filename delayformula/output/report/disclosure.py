"""How counts are written: as they are, or so that no small one can be worked out."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from delayformula.errors import FitError, whole_number

from . import words

LEAST_HIDDEN = 3  # derived: below it, a hidden count that is known not to be zero would be known
_FOR_A_CHANGE = 20  # judged: bands; a change between rounded counts is then right to five points


@dataclass(frozen=True)
class Disclosure:
    """Every count is shown. Whatever writes a count for the public asks one of these."""

    least: int = 0  # that is shown

    @property
    def notice(self) -> str:
        return "Small counts are shown as they are. To hide them before you publish, set hide_below."

    def shown(self, counts: Any) -> Any:
        """Numbers or arrays, as they may be published."""
        return counts

    def hides(self, count: float) -> bool:
        return count < self.least

    def added(self, counts: np.ndarray, axis: int) -> np.ndarray:
        """A sum that is to be published beside its parts."""
        return np.asarray(counts.sum(axis))

    def count(self, count: float) -> str:
        return f"fewer than {self.least}" if self.hides(count) else f"{self.shown(count):,.0f}"

    def about(self, count: float, so_far: float = 0) -> str:
        """An estimate."""
        return self.count(count) if self.hides(count) else words.about(self.shown(count), self.shown(so_far))

    def roughly(self, count: float) -> str:
        """Such as "about 120"."""
        return "about " * (not self.hides(count)) + self.about(count)

    def limits(self, draws: np.ndarray) -> str:
        return words.limits(draws)

    def change(self, before: float, after: float) -> str:
        """Such as "up 12%"; or nothing, if it may not be told."""
        return words.change(before, after)

    def remarks(self, texts: list[str]) -> list[str]:
        """Free text, which may quote any count."""
        return texts


class Banding(Disclosure):
    """Every count is rounded down to a multiple of `least`, so zero and the small counts look alike.

    To blank the small ones would not do: a total, or yesterday's file, would give them back by subtraction.
    """

    @property
    def notice(self) -> str:
        return (
            f"Counts below {self.least}, and zeros, are hidden. All others are rounded down to a multiple of "
            f"{self.least}, so they may not add up."
        )

    def shown(self, counts: Any) -> Any:
        return counts // self.least * self.least

    def added(self, counts: np.ndarray, axis: int) -> np.ndarray:
        """A sum that its parts reach only at the very top of their bands would reveal them. It loses one."""
        is_telling = (counts % self.least == self.least - 1).all(axis) & (
            counts.shape[axis] % self.least == 0
        )
        return np.asarray(counts.sum(axis) - is_telling)

    def limits(self, draws: np.ndarray) -> str:
        low, high = self.shown(np.quantile(draws, [0.025, 0.975], method="inverted_cdf"))
        return words.limits(np.array([low, high + self.least - 1]))

    def change(self, before: float, after: float) -> str:
        is_coarse = min(before, after) < _FOR_A_CHANGE * self.least
        return "" if is_coarse else words.change(self.shown(before), self.shown(after))

    def remarks(self, texts: list[str]) -> list[str]:
        return ["Warnings for the analyst are left out here, since they may quote small counts."] * bool(
            texts
        )


def disclosure_of(hide_below: int | None) -> Disclosure:
    """From the setting."""
    return (
        Disclosure()
        if hide_below is None
        else Banding(whole_number("hide_below", hide_below, FitError, LEAST_HIDDEN))
    )
