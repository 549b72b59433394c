"""The dip that some feeds have over Christmas, when fewer people seek care and fewer samples are tested."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

_USUAL_BEND = 0.12  # judged: a variance, which counts as one bend of evidence
_BY_YEAR = 0.3  # judged: the sd of a feed's dip from year to year, as a share of it


def festive_effect(
    totals: Float[np.ndarray, "*draws dates"], shares: Float[np.ndarray, " dates"], week: int
) -> tuple[Float[np.ndarray, " *draws"], Float[np.ndarray, " *draws"]]:
    """An estimate of what Christmas adds to the log total, and its variance, from how it bent the curve."""
    bends, by_christmas = (second_differences(each, week) for each in (np.log(totals + 1), shares))
    is_seen = np.isfinite(np.atleast_2d(bends)).all(0)
    bends, by_christmas = bends[..., is_seen], by_christmas[is_seen]
    evidence = by_christmas @ by_christmas + 1e-9
    estimate = bends @ by_christmas / evidence
    left = ((bends - np.multiply.outer(estimate, by_christmas)) ** 2).sum(-1)
    # Neighbouring bends share their dates, so each counts for less than one.
    return estimate, (left + _USUAL_BEND) / max(is_seen.sum(), 1) * 2 * week**0.5 / evidence


def second_differences(values: np.ndarray, lag: int) -> np.ndarray:
    """How a curve bends, along the last axis."""
    return values[..., 2 * lag :] - 2 * values[..., lag:-lag] + values[..., : -2 * lag]


class Dip(NamedTuple):
    """Most feeds have none. In the others, what it adds to the log total is normal. Fields may be arrays."""

    chance: Any
    mean: Any
    sd: Any

    @property
    def typical(self) -> Any:
        return self.chance * np.minimum(self.mean, 0)

    @np.errstate(divide="ignore")
    def densities(self, estimate: Any, variance: Any) -> tuple[Any, Any]:
        """The logs of the joint chance of an estimate with no dip, and with one."""

        def density(chance: Any, mean: Any, variance: Any) -> Any:
            return np.log(chance / np.sqrt(variance)) - (estimate - mean) ** 2 / variance / 2

        return density(1 - self.chance, 0, variance), density(self.chance, self.mean, variance + self.sd**2)

    def given(self, estimate: Any, variance: Any) -> Dip:
        """The posterior."""
        (none, some), gain = self.densities(estimate, variance), self.sd**2 / (self.sd**2 + variance)
        chance = np.exp(some - np.logaddexp(none, some))
        return Dip(chance, self.mean + gain * (estimate - self.mean), np.sqrt(gain * variance))

    def in_one_year(self) -> Dip:
        """From what is known of a feed's usual one."""
        return self._replace(sd=np.hypot(self.sd, _BY_YEAR * self.mean))

    def as_nowcast(self) -> Dip:
        """Before the late reports are in, a nowcast is as likely as not to have smoothed it away."""
        return self.in_one_year()._replace(chance=self.chance / 2)

    def draws(self, count: int, rng: np.random.Generator) -> Float[np.ndarray, " draws"]:
        return (rng.random(count) < self.chance) * np.minimum(rng.normal(self.mean, self.sd, count), 0)


def without_effect(
    means: Float[np.ndarray, "draws dates groups"],
    effect: Float[np.ndarray, " dates"],
    known: int,
    lag: int,
) -> Float[np.ndarray, "draws dates groups"]:
    """Less an effect on the log, so far as the first `known` dates bend with it over `lag` steps."""
    wanted, found = (
        second_differences(each[..., :known], lag) for each in (effect, np.log(means + 1e-300).mT)
    )
    power = found @ wanted / max(wanted @ wanted, 1e-9)
    return means * np.exp(-power.clip(0, 1)[:, None] * effect[:, None])
