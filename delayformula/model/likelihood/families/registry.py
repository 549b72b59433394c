"""The families, by name."""

from __future__ import annotations

from .family import Family
from .gdm import Gdm
from .independent import Direct, Marginal
from .multinomial import Multinomial, Poisson

FAMILIES: dict[str, Family] = {
    "gdm": Gdm(),
    "multinomial": Multinomial(),
    "poisson": Poisson(),
    "marginal": Marginal(),
    "direct": Direct(),
}
