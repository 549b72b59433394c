"""The arguments by which a model borrows from other fits."""

from __future__ import annotations

import numbers
from collections.abc import Mapping

import numpy as np

from delayformula.data.triangle.cells import Cells
from delayformula.errors import DataError, check_choice
from delayformula.model.delays import reported_fraction
from delayformula.model.durations import Duration, KnownDelay, duration_weights
from delayformula.model.leading.leader import WHOLE, Leader
from delayformula.results.leaders import FittedLeader

from .fit import Fit
from .wrapping import inner

_DOUBT = 0.3  # judged: of a delay that the user states
# judged: another feed is seldom quite alike. benchmarks/borrowed_delays.py scores it beside others.
_DOUBT_OF_A_FIT = 0.6
_LONGEST = 1000  # judged: steps, of a delay


def _leader(fit: object, what: str) -> Leader:
    if not isinstance(fit, Fit):
        raise DataError(
            f"{what} must be a Fit, not {type(fit).__name__}. Nowcast that series first, with dl.nowcast(). "
            "A series that is complete and exact can be a covariate."
        )
    return FittedLeader.of(inner(fit))


def other_series(
    leading: Mapping[str, Fit] | None, whole: Fit | None, known: Mapping[str, Leader] | None = None
) -> dict[str, Leader]:
    """By name. If they are to renew some that are `known`, they must be among those."""
    if not isinstance(leading, Mapping | None):
        raise DataError("leading must be a dict from names to fits, such as {'admissions': fit}.")
    for name in leading or ():
        if not isinstance(name, str) or not name.strip() or "`" in name or name == WHOLE:
            raise DataError(f"{name!r} cannot name a leading series. Choose a word such as 'admissions'.")
    found = {name: _leader(fit, f"The leading series {name!r}") for name, fit in (leading or {}).items()}
    found |= {} if whole is None else {WHOLE: _leader(whole, "whole")}
    for name in found if known is not None else ():
        check_choice("series", name, known or (), DataError)
    return found


def known_delay(given: Duration | Fit | None, doubt: float | None, data: Cells) -> KnownDelay | None:
    """A fit gives the delay of all its cases together."""
    if given is None:
        if doubt is not None:
            raise DataError("delay_doubt says how unsure a given delay is. Pass delay_prior= too.")
        return None
    if doubt is None:
        doubt = _DOUBT_OF_A_FIT if isinstance(given, Fit) else _DOUBT
    if not isinstance(doubt, numbers.Real) or not 0.01 <= doubt <= 3:
        raise DataError(f"delay_doubt must be a number from 0.01 to 3, such as {_DOUBT}, not {doubt!r}.")
    if not isinstance(given, Fit):
        weights = duration_weights(
            given, "delay_prior", data.calendar, min(10 * data.max_delay + 10, _LONGEST)
        )
        return KnownDelay(tuple(weights.mean(0).tolist()), data.step, float(doubt))
    posterior = inner(given)
    if posterior.spec.data.calendar.part_steps:
        raise DataError("A fit with part steps cannot lend its delay. Fit it again without part_step.")
    shares = reported_fraction(posterior.fitted.thinned(100), every_delay=True).mean(0)
    curve = np.average(shares, (0, 1), posterior.in_triangle(0).mean(0) + 1e-9)
    return KnownDelay(
        tuple(np.diff(curve, prepend=0).clip(0).tolist()), posterior.spec.data.step, float(doubt)
    )
