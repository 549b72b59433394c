"""What a process provides."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float, Int

from delayformula.data.triangle.cells import Cells
from delayformula.errors import DataError, FitError
from delayformula.language.formula.parser import Formula
from delayformula.support.arrays import Array

from ..definition import Definition
from ..likelihood.families.family import Family, Given
from ..likelihood.links import Predictors
from ..likelihood.outcomes import Factor
from ..likelihood.rows import Rows
from ..sides.side import Side
from ..variables import Variables

if TYPE_CHECKING:
    from ..prediction import Prediction

Totals = Int[np.ndarray, "draws dates groups"]
Means = Callable[[], Float[np.ndarray, "draws dates groups"]]


class Process:
    """One or more new left sides: what they are fitted to, and what they do to the answer.

    A model has the process whenever it has a formula for one of them. A subclass replaces `log_prob`, and may
    replace `mean` and `sample` together. They are written in JAX, and work element by element. `p` has each
    side's predictor by name.

    Attributes
    ----------
    sides : tuple of Side
        Each has a value for each date and group.
    columns : tuple of str
        The covariates that hold what it has observed. They join `p` in `log_prob`. A date and group for which
        one has no value adds nothing to the likelihood.
    """

    sides: tuple[Side, ...] = ()
    columns: tuple[str, ...] = ()

    def log_prob(self, p: Given) -> Array | float:
        """The log probability of what it has observed.

        Returns
        -------
        Array
            For each date and group, in the shape of the arrays of `p`.
        """
        return 0.0

    def mean(self, p: Given) -> Array | float:
        """What it multiplies a total by, on average.

        Returns
        -------
        Array
            In the shape of the arrays of `p`.
        """
        return 1.0

    def sample(self, key: Array, totals: Array, p: Given) -> Array:
        """Draw what it makes of the reported totals, with a JAX key. The answer is then of this.

        Returns
        -------
        Array
            Whole numbers, in the shape of `totals`.
        """
        return totals

    # All the rest follows from those three. A built-in process replaces it with closed forms, for speed.

    logits: tuple[str, ...] = ()  # its slots that are the logit of a share of the triangle's mean
    reads_ahead: tuple[str, ...] = ()  # the slots that it needs in cells that are not yet reportable
    lowers = False  # whether a total may end below its count so far
    has_baseline = False  # whether its sides are the parameters of the delay's baseline
    notation = ""  # a sentence on the letters of its equations

    def replaces(self, method: str) -> bool:
        return getattr(type(self), method) is not getattr(Process, method)

    def is_wanted(
        self, definition: Definition, formulas: Mapping[str, Formula], data: Cells, family: Family
    ) -> bool:
        """Refuses a model that asks for it, and cannot have it."""
        return any(side.name in formulas for side in self.sides)

    def complete(self, formulas: Mapping[str, Formula]) -> Mapping[str, Formula]:
        """The model's formulas, with any that its own imply."""
        return formulas

    def family(self, family: Family) -> Family:
        """What it makes of the model's family."""
        return family

    @property
    def factors(self) -> tuple[Factor, ...]:
        """Of the likelihood."""
        if not self.replaces("log_prob"):
            return ()
        from .autodiff import ByAutodiff  # JAX is slow to import

        return (ByAutodiff(self),)

    def counts(self, counts: np.ndarray, data: Cells) -> Float[np.ndarray, "dates groups cells"]:
        """Those that the family is to describe."""
        return counts

    def observed(self, rows: Rows, variables: Variables) -> Rows:
        """With what its factors need."""
        frame, found = variables.frame(range(variables.inputs.data.dates)), {}
        for name in self.columns:
            if name not in variables.covariates or name in frame.unavailable:
                raise DataError(
                    f"The formula for {self.sides[0].name} is fitted to {name!r}. Pass covariates= with that "
                    "column, by reference date and any groups."
                )
            if (values := frame.variables[name]()).dtype == object:
                raise DataError(f"The covariate {name!r} is not all numbers. Correct it.")
            found[f"column {name}"] = np.broadcast_to(values, frame.shape).reshape(1, -1)
        return rows._replace(others={**rows.others, **found})

    def equations(self, lines: list[str]) -> list[str]:
        """Those of the likelihood, with its own."""
        return lines

    # Within the triangle, and so before any stage.

    def share_kept(self, prediction: Prediction, dates: range) -> np.ndarray | float:
        """The expected share of a new row's reports that are still there at `max_delay`."""
        return 1.0

    def kept_of_new(
        self, prediction: Prediction, date: int, added: np.ndarray
    ) -> Int[np.ndarray, "draws groups"]:
        """A draw of those."""
        return added

    def kept_of_rows(
        self,
        prediction: Prediction,
        rng: np.random.Generator,
        predictors: Predictors,
        rows: Rows,
        added: np.ndarray,
    ) -> Float[np.ndarray, "dates groups draws"]:
        """The same, given what has been seen of some rows."""
        return added

    def kept_in_cells(
        self, rng: np.random.Generator, predictors: Predictors, pending: np.ndarray, added: np.ndarray
    ) -> Int[np.ndarray, "cells dates groups draws"]:
        """The same for a replicate's cells."""
        return added

    def simulated(
        self, prediction: Prediction, added: np.ndarray
    ) -> Int[np.ndarray, "draws dates groups cells"]:
        """The changes in each running total that a feed would show, given the cases that were added."""
        if self.factors:
            raise FitError(
                f"The formula for {self.sides[0].name} is fitted to data beside the triangle's, which "
                "simulate() cannot make. Remove it, or use prior_predictive()."
            )
        return added

    # A forecaster goes on from the totals as they would be if no date were empty for a reason of its own.

    def chance_open(self, prediction: Prediction, dates: range) -> np.ndarray | float:
        """That a date is not."""
        return 1.0

    def as_if_open(
        self, prediction: Prediction, totals: np.ndarray
    ) -> Float[np.ndarray, "draws dates groups"]:
        """Draws of every date's total, with those that were filled in."""
        return totals

    # Beyond the triangle, and so after the stages.

    def ratio(self, prediction: Prediction, dates: range) -> np.ndarray | float:
        """Of the answer's mean to the triangle's."""
        if not self.replaces("mean"):
            return 1.0
        from .autodiff import means

        return means(self, prediction, dates)

    def answer_of_new(self, prediction: Prediction, totals: Totals, means: Means, dates: range) -> Totals:
        """From the triangle's totals, of dates of which nothing has been seen."""
        if not self.replaces("sample"):
            return totals
        from .autodiff import samples

        return samples(self, prediction, totals, dates)

    def answer(self, prediction: Prediction, totals: Totals) -> Totals:
        """The same for the data's own dates."""
        dates = range(totals.shape[1])
        return self.answer_of_new(prediction, totals, lambda: prediction.expected(dates), dates)
