"""What someone who writes formulas asks of a fit: what its terms do, and what it lacks."""

from __future__ import annotations

import xarray as xr

from delayformula.data.reading.covariates import Sources
from delayformula.results import effects, quantities, scenarios
from delayformula.results.grids import At
from delayformula.results.posterior import Posterior, check_horizon
from delayformula.results.summaries import SumOver

from .criticism import Criticism
from .wrapping import Wrapper


class Workbench(Wrapper[Posterior]):
    """These methods of `Fit` concern its model; in an ensemble, the one that leads."""

    def check(self) -> Criticism:
        """What the model leaves unexplained, in plain words, and `suggestions` that `update` accepts.

        It tries terms for weekdays, time, report dates, delays, groups and unused covariates, and a larger
        `k`. It also looks for the wrong dispersion, too many zeros, odd days, and terms that do nothing.
        """
        return Criticism(self._value)

    def residuals(self, what: str = "cells", *, scale: str = "uniform", seed: int = 0) -> xr.DataArray:
        """Randomised quantile residuals, which are independent and uniform if the model is true.

        Parameters
        ----------
        what : {"cells", "totals"}
            The count at each delay, given its total and the earlier counts; or each total. A cell that has
            not been seen, or that had no case left to report, is NaN.
        scale : {"uniform", "normal"}
            Between 0 and 1, or standard normal.
        seed : int
            It chooses the posterior draw that they are of, and breaks the ties between whole numbers.
        """
        return quantities.residuals(self._value, what, scale, seed)

    def effect(self, term: str, horizon: int = 0, *, at: At | None = None) -> xr.DataArray:
        """Draws of what one term adds to its predictor, such as ``"cc(dow)"`` or ``"delay.s(t)"``.

        A smooth gives its curve, and a fixed or random effect its coefficients. A pooled term gives
        its overall curve, labelled "overall", and then each group's whole curve. ``"ahead()"`` gives each
        `part` of the forecast, by default for 14 days or 4 steps; they add up to the log of its mean.

        `at` chooses values of the term's variables or groups, as in ``{"temperature": [0, 10, 20]}``. A fixed
        effect then gives what it adds there.
        """
        return effects.effect(self._value, term, check_horizon(horizon), at)

    def slope(
        self, term: str, horizon: int = 0, *, at: At | None = None, along: str | None = None
    ) -> xr.DataArray:
        """Draws of a term's slope, for each unit or step of its variable. The rest is as for `effect`.

        A walk gives its change from the step before. `along` names the variable, if there are several.
        """
        return effects.slope(self._value, term, check_horizon(horizon), at, along)

    def predict(
        self,
        what: str = "expected",
        horizon: int = 0,
        *,
        at: At | None = None,
        covariates: Sources | None = None,
        sum_over: SumOver = None,
        rolling: int = 1,
    ) -> xr.DataArray:
        """Draws of what the model predicts under other covariates. They are joint with every other result.

        Parameters
        ----------
        what : {"expected", "total", "reported_fraction"}
            The mean total; a new total, whatever has been reported; or the share reported by each delay.
        at : dict, optional
            One value for a variable, on every date and in every group, as in ``{"holiday": 0}``.
        covariates : DataFrame, path, or a list of them, optional
            Values that replace the fitted ones, or that go on to new dates. The others stay as they were.
        horizon, sum_over, rolling
            As for `nowcast`.
        """
        return scenarios.predict(self._value, what, horizon, at, covariates, sum_over, rolling)

    def contrast(
        self, what: str | xr.DataArray, of: At, against: At, *, ratio: bool = False, horizon: int = 0
    ) -> xr.DataArray:
        """Draws of the difference between two groups, dates or values.

        Parameters
        ----------
        what : str or DataArray
            "nowcast", "expected" or "true_counts"; a term, as for `effect`; or any draws from this fit.
        of, against : dict
            Such as ``{"region": "North"}``. A list, or a slice of dates, stands for its mean.
        ratio : bool
            Divide instead. A term is exponentiated first, so the total's gives a ratio of rates.
        horizon : int
            As for `nowcast`.
        """
        return scenarios.contrast(self._value, what, of, against, ratio, check_horizon(horizon))
