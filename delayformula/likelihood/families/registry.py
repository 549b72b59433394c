"""The families, by name."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from .. import links, remainder
from ..rows import Rows
from .gdm import Gdm
from .independent import IndependentCells
from .multinomial import Family, Parameters

FAMILIES = {
    "gdm": Gdm(),
    "multinomial": Family(),
    "marginal": IndependentCells(),
    "direct": IndependentCells(),
}


@dataclass(frozen=True)
class Likelihood:
    """A family and a link, by name. Hashable, so that compiled programs are shared."""

    family_name: str
    link: str

    @property
    def family(self) -> Family:
        return FAMILIES[self.family_name]

    def parameters(self, predictors: links.Predictors, is_open: Array | None) -> Parameters:
        """Each row's distribution."""
        return Parameters(
            log_mean=links.log_mean(self.link, predictors),
            dispersion=jnp.exp(predictors["theta"][0]),
            log_stay=links.log_stay(self.link, predictors, is_open),
            delay_dispersion=jnp.exp(predictors["phi"]) if "phi" in predictors else None,
        )

    def log_prob(self, predictors: links.Predictors, rows: Rows, summed: Any) -> Array:
        """The log likelihood of each row. `summed` indexes every incomplete row, or is None."""
        if_complete, rest = self.family.split(self.parameters(predictors, rows.is_open), rows)
        value = if_complete + rows.constant
        if summed is None:
            return value
        correction = remainder.log_total(jax.tree.map(lambda field: field[..., summed], rest))
        return value.at[summed].add(correction * jnp.asarray(rows.incomplete)[summed])
