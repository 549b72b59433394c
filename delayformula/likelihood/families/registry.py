"""The families, by name."""

from __future__ import annotations

from .family import Family
from .gdm import Gdm
from .independent import Direct, Marginal
from .multinomial import Multinomial

FAMILIES: dict[str, Family] = {
    "gdm": Gdm(),
    "multinomial": Multinomial(),
    "marginal": Marginal(),
    "direct": Direct(),
}
