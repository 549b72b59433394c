"""All that a model's formulas are built on."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from delayformula.data.triangle.cells import Cells
from delayformula.language.design.block import Anchor
from delayformula.language.design.frame import Frame

from .likelihood.definition import Likelihood
from .likelihood.rows import Rows
from .variables import Variables

if TYPE_CHECKING:
    from .processes.process import Process


@dataclass(frozen=True, eq=False)
class Observations:
    """A triangle, as a likelihood and as formulas see it."""

    data: Cells
    family_name: str
    processes: tuple[Process, ...]
    likelihood: Likelihood
    delays: int  # how many are modelled one by one
    rows: Rows
    variables: Variables
    anchor: Anchor | None  # a delay from elsewhere
    edition: int  # of the language's rules

    @property
    def dates(self) -> int:
        return self.data.dates

    @property
    def groups(self) -> int:
        return len(self.data.groups)

    @property
    def is_part(self) -> bool:
        """Of a whole. The total's formula is then for the logit of its share."""
        return self.variables.inputs.is_part

    def cell_frame(self, dates: range, unseen: bool, width: int | None = None) -> Frame:
        """The variables at each modelled delay. Without `unseen`, cells not yet reportable need no values."""
        width = width or self.delays + (self.likelihood.link == "log")
        if unseen:
            return self.variables.frame(dates, width)
        seen = np.add.outer(np.arange(width), np.array(dates)) < self.dates
        complete = (self.rows.incomplete.reshape(self.dates, -1)[dates] == 0).any(1)
        return self.variables.frame(dates, width, (seen | complete)[..., None])
