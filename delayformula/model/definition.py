"""What the user asked for: a model apart from any data."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from delayformula.data.reading.covariates import Sources
from delayformula.data.reading.holidays import Holidays
from delayformula.language.design.block import EDITION, Graph
from delayformula.language.priors.book import Choices

from .durations import KnownDelay
from .leading.leader import Leader, Relation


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
    others: Mapping[str, Leader] = field(default_factory=dict)  # leading series, and any whole
    relations: Mapping[str, Relation] = field(default_factory=dict)  # as a saved fit learned them
    delay_prior: KnownDelay | None = None
    baseline: str | None = None  # its formula, unless that is the default
    edition: int = EDITION  # of the language's rules, so that a saved fit keeps its meaning

    def renewed(self, covariates: Sources | None, others: Mapping[str, Leader]) -> Definition:
        """With any newer covariates, and newer fits of the other series that it has."""
        return replace(
            self,
            covariates=self.covariates if covariates is None else covariates,
            others={name: others.get(name, old) for name, old in self.others.items()},
        )
