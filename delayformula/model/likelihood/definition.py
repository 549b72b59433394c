"""A family and a link, which together give each row's distribution."""

from __future__ import annotations

from dataclasses import dataclass

from jaxtyping import Float

from delayformula.language.design.block import PARAMETRIC_SLOTS
from delayformula.support.arrays import Array

from . import links
from .families.family import Family, Parameters
from .families.registry import FAMILIES
from .maths import Maths
from .parametric import Parametric


@dataclass(frozen=True)
class Likelihood:
    """By name, and so hashable, so that compiled programs are shared."""

    family_name: str
    link: str
    baseline: Parametric | None = None

    @property
    def family(self) -> Family:
        return FAMILIES[self.family_name]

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
            log_mean=links.log_mean(self.link, predictors, maths),
            dispersion=maths.xp.exp(links.log_dispersion(predictors["theta"][0], maths)),
            log_stay=log_stay,
            delay_dispersion=None if phi is None else maths.xp.exp(links.log_dispersion(phi, maths)),
        )
