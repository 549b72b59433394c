"""Try a user's family by brute force, since a wrong density gives a wrong fit in silence."""

from __future__ import annotations

from collections.abc import Callable

import jax
import numpy as np

from delayformula.errors import FormulaError
from delayformula.support.compiling import compiled, key_from

from .family import Family

# judged: ordinary values.
_OF_TOTAL, _OF_CELLS = {"mean": 12.0, "theta": 6.0}, {"hazard": 0.3, "stay": 0.7, "phi": 9.0}
_LARGEST, _LEFT, _DRAWS = 3000, 20, 4096  # judged
_TOLERANCE = 0.01  # judged
_APART = 0.04  # derived: by Kolmogorov's law, so many draws stray further 4 times in a million


def _try(
    what: str, density: Callable, sampler: Callable, given: dict[str, float], most: int, mean: float
) -> None:
    counts = np.arange(most + 1.0)

    @compiled()
    def run() -> tuple[jax.Array, jax.Array]:
        p = {name: jax.numpy.full(_DRAWS, value) for name, value in given.items()}
        return density(jax.numpy.asarray(counts), {name: v[:1] for name, v in p.items()}), sampler(
            key_from(0), p
        )

    try:
        logs, drawn = run()
    except Exception as error:  # it is the user's code, so it may raise anything
        raise FormulaError(
            f"The {what} cannot be run: {error!r}. Write it in jax.numpy, with p's keys {sorted(given)}."
        ) from error
    if logs.shape != counts.shape or drawn.shape != (_DRAWS,):
        raise FormulaError(f"The {what} must give one log probability, and one draw, for each element.")
    chances = np.exp(logs)
    if not abs(chances.sum() - 1) < _TOLERANCE:
        raise FormulaError(f"The {what} adds up to {chances.sum():.3g}, not 1. Include its constant terms.")
    if not abs(chances @ counts / mean - 1) < _TOLERANCE:
        raise FormulaError(
            f"The {what} has the mean {chances @ counts:.3g}, where p gives {mean:g}. "
            "Write it in terms of its mean."
        )
    if np.abs((drawn[:, None] <= counts).mean(0) - chances.cumsum()).max() > _APART:
        raise FormulaError(f"The {what} is not what its sampler draws from. Replace the two together.")


def verify(family: Family, centres: dict[str, float]) -> None:
    """`centres` are typical values of its own predictors."""
    of_total, of_cells = (
        given | {name: centres[name] for name in names}
        for given, names in ((_OF_TOTAL, family.reads), (_OF_CELLS, family.reads_by_delay))
    )
    what = f"distribution of {family.title}'s"
    _try(f"{what} totals", family.total_log_prob, family.sample_total, of_total, _LARGEST, _OF_TOTAL["mean"])
    _try(
        f"{what} cells",
        lambda count, p: family.cell_log_prob(count, _LEFT + 0 * count, p),
        lambda key, p: family.sample_cell(key, np.full(_DRAWS, float(_LEFT)), p),
        of_cells,
        _LEFT,
        _LEFT * _OF_CELLS["hazard"],
    )
