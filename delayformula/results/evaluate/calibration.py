"""A simulation study: where each true value falls among the draws of a fit to its triangle.

If the truths were drawn from the priors, and the fits are right, those ranks are uniform (Talts et al. 2018).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from delayformula.errors import DelayFormulaError, FitError
from delayformula.inference.methods import FitOptions
from delayformula.language.priors.book import Choices
from delayformula.model.definition import Definition
from delayformula.model.specification import Specification, specify
from delayformula.support.progress import progress_bar
from delayformula.support.runtime import generator

from .. import quantities
from ..parameters import parameters, safe_name
from ..posterior import Posterior, fit
from ..simulation import Simulated
from ..summaries import DRAWS

SIMULATION = "simulation"


def pinned(spec: Specification) -> Definition:
    """With the formulas and priors that it has now. Some defaults would otherwise follow each triangle."""
    priors = Choices(spec.definition.priors.preset, {prior.name: prior.law for prior in spec.priors})
    return replace(spec.definition, formulas=spec.texts, priors=priors)


def _compared(posterior: Posterior, truth: xr.Dataset) -> dict[str, tuple[xr.DataArray, xr.DataArray]]:
    """Draws and true values: of the latest date, and of each parameter that has a prior by name."""
    names = {"latest total": ("nowcast", "total"), "latest mean": ("expected", "expected")}
    found = {
        name: (
            quantities.totals(posterior, what).isel(reference_date=-1, drop=True),
            truth[true].isel(reference_date=-1, drop=True),
        )
        for name, (what, true) in names.items()
    }
    drawn = parameters(posterior.prediction, truth[["counts"]])
    for name in (safe_name(prior.name) for prior in posterior.spec.priors if not prior.is_fixed):
        if name in truth and (drawn[name].dims[2:], drawn[name].shape[2:]) == (
            truth[name].dims,
            truth[name].shape,
        ):
            found[name] = drawn[name], truth[name]
    return found


def _rank(draws: xr.DataArray, truth: xr.DataArray, rng: np.random.Generator) -> xr.DataArray:
    """From 0 to 1. Ties are broken at random."""
    below, ties = (draws < truth).sum(DRAWS), (draws == truth).sum(DRAWS)
    count = draws.sizes["chain"] * draws.sizes["draw"]
    return (below + (ties + 1) * rng.random(below.shape)) / (count + 1)


class Calibration(NamedTuple):
    """Each variable has the dimension `simulation`, which leaves out the fits that failed."""

    ranks: xr.Dataset
    errors: xr.Dataset  # of the posterior's mean
    sds: xr.Dataset
    doubtful: int
    failures: list[str]

    def table(self) -> pd.DataFrame:
        """A row for each quantity, over its levels and the simulations."""
        rows = {
            name: {
                "cover50": float((np.abs(ranks - 0.5) < 0.25).mean()),
                "cover95": float((np.abs(ranks - 0.5) < 0.475).mean()),
                "mean_rank": float(ranks.mean()),
                "bias": float(self.errors[name].mean()),
                "rmse": float((self.errors[name] ** 2).mean()) ** 0.5,
                "sd": float((self.sds[name] ** 2).mean()) ** 0.5,
            }
            for name, ranks in self.ranks.items()
        }
        return pd.DataFrame.from_dict(rows, "index").rename_axis("quantity")


def calibration(
    definition: Definition, simulations: Sequence[Simulated], settings: FitOptions, progress: bool | None
) -> Calibration:
    """Fit each triangle. A doubtful fit counts as any other does."""
    found: dict[int, list[xr.Dataset]] = {}
    failures, doubtful, rng = [], 0, generator(settings.seed, "ranks")
    with progress_bar("Simulation study", progress) as shown:
        shown.expect(len(simulations))
        for i, (data, truth) in enumerate(simulations):
            try:
                posterior = fit(specify(definition, data), (), settings._replace(seed=settings.seed + i))
            except DelayFormulaError as error:
                failures.append(str(error))
            else:
                pairs = _compared(posterior, truth).items()
                found[i] = [
                    xr.Dataset({name: _rank(draws, true, rng) for name, (draws, true) in pairs}),
                    xr.Dataset({name: draws.mean(DRAWS) - true for name, (draws, true) in pairs}),
                    xr.Dataset({name: draws.std(DRAWS) for name, (draws, _) in pairs}),
                ]
                doubtful += bool(posterior.problems)
            shown.advance()
    if not found:
        raise FitError(f"None of the simulations could be fitted. {failures[0]}")
    index = pd.Index(list(found), name=SIMULATION)
    ranks, errors, sds = (xr.concat(list(each), index) for each in zip(*found.values(), strict=True))
    return Calibration(ranks, errors, sds, doubtful, failures)
