"""A stage: what is done to the draws of the totals, once the model has been fitted."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float

from delayformula.data.triangle.cells import Cells
from delayformula.errors import FitError
from delayformula.language.design.block import Role
from delayformula.language.terms.registry import register_action
from delayformula.model.likelihood.factors import LARGEST_MEAN
from delayformula.model.prediction import Prediction
from delayformula.support.plug_ins import PLUG_INS, Described

from .ahead.rhythms import Totals

if TYPE_CHECKING:
    from .ahead.forecast import Origin
    from .ahead.paths import Paths


def checked_counts(found: Any, shape: tuple[int, ...], giver: str, may_be_silent: bool = False) -> np.ndarray:
    """What a user's code gave, as floats. A size of -1 stands for any."""
    try:
        values = np.asarray(found, float)
    except (TypeError, ValueError):
        values = np.zeros(())
    if values.ndim != len(shape) or not all(
        n and m in (n, -1) for n, m in zip(values.shape, shape, strict=True)
    ):
        wanted = str(shape).replace("-1", "any")
        raise FitError(f"{giver} gave an array of shape {values.shape}. It must be {wanted}.")
    if not ((values >= 0) & (values <= LARGEST_MEAN) | np.isnan(values) & may_be_silent).all():
        raise FitError(
            f"{giver} gave counts that are negative, missing or above 10¹⁵. Keep them in that range."
        )
    return values


class Stage(Described):
    """It takes draws of the latest totals, and returns draws. Every result then follows those.

    A subclass replaces `draws`. Its named arguments are those of its term in the total's formula. The first
    line of its docstring is printed with the model and the fit.
    """

    def draws(self, totals: Totals, data: Cells, seed: int) -> Float[np.ndarray, "draws dates groups"]:
        """Change the draws.

        Parameters
        ----------
        totals : array, (draws, dates, groups)
            Of the latest dates, from the first that is not complete.
        data : the triangle, as for `Member.draws`
        seed : int
            For any random numbers.

        Returns
        -------
        array, (draws, dates, groups)
            In the same order. They are rounded. What is already known cannot be changed, so a complete total
            stays as it is, and none falls below its count so far or rises above its whole.
        """
        raise FitError(f"The stage {type(self).__name__} has no method draws(totals, data, seed). Write one.")

    # The built-in stages learn from the fit too, so they replace these.

    moves = True  # whether the trend must follow what it did
    cautions: tuple[str, ...] = ()

    def run(self, totals: Totals, fitted: Prediction) -> tuple[Totals, Stage]:
        """The new draws, and the stage with whatever it learned."""
        data, giver = fitted.spec.data, f"The stage {type(self).__name__}"
        found = checked_counts(self.draws(totals.copy(), data, fitted.seed), totals.shape, giver)
        is_open, so_far = (each[-totals.shape[1] :] for each in (np.isnan(data.final()), data.so_far))
        least = 0 if fitted.spec.may_fall else so_far
        return np.where(is_open, np.maximum(found.round(), least), totals).astype(np.int64), self

    def steer(self, paths: Paths, origin: Origin) -> Paths:
        """What it does to a forecaster's paths."""
        return paths

    def facts(self, fitted: Prediction) -> tuple[str, str]:
        """A label and a line, for the printed fit."""
        return "Stage", self.description


def register_stage(name: str, stage: type[Stage]) -> None:
    """Make ``name(...)`` a term of the total's formula, which runs a stage after the fit and any pooling.

    Parameters
    ----------
    name : str
        What formulas will call it. Several stages run in the order of their names.
    stage : subclass of Stage
    """
    register_action(name, stage, Stage, Role.STAGE)
    PLUG_INS[register_stage, name] = stage
