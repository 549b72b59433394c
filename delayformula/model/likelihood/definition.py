"""A family and a link, which together give each row's distribution."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from jaxtyping import Float

from delayformula.language.design.block import PARAMETRIC_SLOTS
from delayformula.support.arrays import Array

from . import links
from .families.family import Family, Parameters
from .links import Predictors
from .maths import NUMPY, Maths
from .outcomes import Factor
from .parametric import Parametric
from .rows import Rows


@dataclass(frozen=True)
class Likelihood:
    """With any factors that processes add."""

    family: Family
    link: str
    baseline: Parametric | None = None
    mean: links.Mean = field(default_factory=links.Mean)
    factors: tuple[Factor, ...] = ()

    def log_mean(self, predictors: links.Predictors, maths: Maths) -> Float[Array, "*rows"]:
        """Of the reported total."""
        mean = self.mean.log(predictors, maths)[0]
        if self.link != "log":
            return mean
        return mean + maths.log(links.cell_means(self.with_curve(predictors, maths), maths).sum(0))

    def with_curve(self, predictors: links.Predictors, maths: Maths) -> links.Predictors:
        """With the curve that a parametric baseline's two slots give."""
        if self.baseline is None or "curve" in predictors:
            return predictors
        location, log_shape = (predictors[slot][0] for slot in PARAMETRIC_SLOTS)
        return {**predictors, "curve": self.baseline.curve(location, log_shape, maths)}

    def parameters(
        self, predictors: links.Predictors, is_open: Float[Array, "delays *#rows"] | None, maths: Maths
    ) -> Parameters:
        """Each row's distribution."""
        predictors = self.with_curve(predictors, maths)
        return self.around(links.log_stay(self.link, predictors, is_open, maths), predictors, maths)

    def around(
        self, log_stay: Float[Array, "delays *#rows"], predictors: links.Predictors, maths: Maths
    ) -> Parameters:
        """The same, when the link has been applied already."""
        phi = predictors.get("phi")
        return Parameters(
            log_mean=self.log_mean(predictors, maths),
            dispersion=maths.xp.exp(links.log_dispersion(predictors["theta"][0], maths)),
            log_stay=log_stay,
            delay_dispersion=None if phi is None else maths.xp.exp(links.log_dispersion(phi, maths)),
            others={name: predictors[name][0] for name in self.family.reads}
            | {name: predictors[name] for name in self.family.reads_by_delay if name in predictors},
        )


def draw_totals(
    likelihood: Likelihood, predictors: Predictors, rows: Rows, draws: int, rng: np.random.Generator
) -> Float[np.ndarray, "dates groups draws"]:
    """The last axes of the arguments are the dates, the groups and the draws; any may have length 1."""
    family, totals = likelihood.family, np.repeat(rows.so_far, draws, axis=-1)
    predictors = likelihood.with_curve(predictors, NUMPY)
    for date, group, _ in np.argwhere(rows.incomplete):
        # Given the total, delays that have not been seen say nothing of it.
        seen = np.flatnonzero(rows.observed[:, date, group]).max(initial=0) + 1 if family.has_total else None

        def of_row(
            field: np.ndarray, date: int = date, group: int = group, seen: int | None = seen
        ) -> np.ndarray:
            values = field[..., min(date, field.shape[-3] - 1), min(group, field.shape[-2] - 1), :]
            return values[:seen] if values.ndim > 1 else values

        row = rows.map(of_row)
        found = likelihood.parameters(
            {name: of_row(values) for name, values in predictors.items()}, row.is_open, NUMPY
        )
        totals[date, group] += family.sample_remainder(rng, found.broadcast_to((draws,)), row)
    return totals
