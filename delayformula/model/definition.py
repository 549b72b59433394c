"""What the user asked for: a model apart from any data."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from ..design.block import Graph
from ..priors.book import Choices
from ..reading.covariates import Sources
from ..reading.holidays import Holidays


@dataclass(frozen=True, eq=False)
class Definition:
    """The arguments of `Model`. It can be pickled, and applied to any triangle."""

    formulas: tuple[str, ...]  # none, for the defaults
    link: str
    family: str
    priors: Choices
    modelled_delays: int | None
    covariates: Sources | None
    graphs: Mapping[str, Graph]
    holidays: Holidays | None
    withdrawals: bool
    missing_dates: bool | str = False  # or its formula
    variant: str = "flexible"  # which default formulas, if there are no others
    origin: int | None = None  # the step at which t is 0, if a backtest's window begins later
