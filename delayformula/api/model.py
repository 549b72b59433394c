"""A model of one triangle."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import xarray as xr

from delayformula.data.reading.covariates import Sources
from delayformula.data.reading.holidays import regional_holidays
from delayformula.data.triangle.cells import Cells
from delayformula.errors import DataWarning, FitError, FormulaError, FormulaWarning, warn, whole_number
from delayformula.inference.methods import adopt
from delayformula.language.priors.book import Choices, Priors
from delayformula.model import display
from delayformula.model.baseline import changed_baseline, set_apart
from delayformula.model.definition import Definition
from delayformula.model.lints import excesses, lints, lints_on_other_data, refuse_stray_dates
from delayformula.model.specification import Specification, specify, with_changes
from delayformula.results.parameters import parameters
from delayformula.results.posterior import Posterior, with_own_seed
from delayformula.results.simulation import drawn, simulated

from .borrowing import known_delay, other_series
from .fit import Fit, announced, fitted
from .maps import as_graphs
from .options import ModelOptions, SamplingOptions, takes
from .study import Simulations
from .triangle import Triangle, cells_of
from .wrapping import Wrapper, inner

if TYPE_CHECKING:
    from numpyro.distributions import Distribution
    from numpyro.infer import MCMC


@takes(FormulaError, ModelOptions)
class Model(Wrapper[Specification]):
    """A nowcasting model of one triangle. Print it to see every term and prior.

    Parameters
    ----------
    *formulas : str
        One for the total (``"y ~ ..."``), and any of ``delay``, ``theta``, ``phi``, ``reporting``,
        ``zi``, ``withdrawn``, ``withdrawn_phi``, ``missing``, ``missing_phi``, and the parameters of a
        delay's distribution, such as ``meanlog`` and ``sdlog``. One for ``baseline`` describes an ordinary
        year, for `Fit.baseline`, and changes no nowcast.
        With none, the defaults for this data's step, length and groups; a dot in any edits those, as in
        ``"y ~ . + x"``. The total keeps its default unless it has a formula.
    data : Triangle
        The counts to be modelled.

    Examples
    --------
    >>> import delayformula as dl
    >>> model = dl.Model("y ~ s(t)", data=dl.simulate(seed=1).data)
    >>> list(model.priors)[:2]
    ['y.Intercept', 'y.s(t).sd']
    """

    def __init__(self, *formulas: str, data: Triangle, **options: Any) -> None:
        given = ModelOptions(**options)
        cells = cells_of(data)
        formulas, of_baseline = set_apart(formulas)
        definition = Definition(
            formulas,
            given.link,
            given.family,
            Choices.of(given.priors),
            given.modelled_delays,
            given.covariates,
            as_graphs(given.graphs, zip(*cells.groups, strict=True)),
            given.holidays,
            bool(given.withdrawals),
            given.missing_dates if isinstance(given.missing_dates, str) else bool(given.missing_dates),
            others=other_series(given.leading, given.whole),
            delay_prior=known_delay(given.delay_prior, given.delay_doubt, cells),
            baseline=changed_baseline(None, of_baseline, cells),
        )
        self._value, self._data = specify(definition, cells), data
        refuse_stray_dates(self._value)
        _warn_of(lints(self._value))
        for caution in (*regional_holidays(given.holidays, cells), *excesses(self._value)):
            warn(caution, DataWarning)

    @property
    def data(self) -> Triangle:
        """The triangle that the model describes."""
        return self._data

    @property
    def formulas(self) -> tuple[str, ...]:
        """The formulas in use, ready to be edited and passed to a new model."""
        return display.formulas(self._value)

    @property
    def priors(self) -> dict[str, Distribution]:
        """Every prior's NumPyro distribution, under the name that replaces it."""
        return {prior.name: prior.distribution for prior in self._value.priors}

    @cached_property
    def numpyro_model(self) -> Callable[..., None]:
        """The model as a NumPyro callable, for any kernel, guide or handler.

        It needs no arguments. Inside a model of your own, pass it an `offset` of shape (dates,) or
        (dates, groups), which is added to the total's predictor; or a dict of those by left side. One for
        a side that varies with the delay may also be (dates, groups, delays).
        """
        from delayformula.model.program import numpyro_model  # JAX is slow to import

        return numpyro_model(self._value)

    def with_data(
        self,
        data: Triangle,
        covariates: Sources | None = None,
        *,
        leading: Mapping[str, Fit] | None = None,
        whole: Fit | None = None,
    ) -> Model:
        """The same model of other data. Knots, levels and defaults are learned afresh.

        `leading` and `whole` give newer fits of the series that it has.

        Returns
        -------
        Model
            Of those data.
        """
        definition = self._value.definition
        others = other_series(leading, whole, definition.others)
        spec = specify(definition.renewed(covariates, others), cells_of(data))
        _warn_of(lints_on_other_data(self._value, spec))
        for caution in excesses(spec):
            warn(caution, DataWarning)
        return model_of(spec, data)

    def update(self, *formulas: str, priors: Priors = None, covariates: Sources | None = None) -> Model:
        """A new model of the same data, with some formulas or priors changed.

        As in R, a dot stands for the terms that a formula has: ``"y ~ . + x - s(t)"``. A formula with no
        dot replaces the old one. `priors` add to the old ones, and `covariates` replace them.

        Returns
        -------
        Model
            The changed one. This one stays as it is.
        """
        formulas, of_baseline = set_apart(formulas, self._value.name("y"))
        definition = with_changes(self._value, formulas, Choices.of(priors)).renewed(covariates, {})
        baseline = changed_baseline(definition.baseline, of_baseline, self._value.data)
        spec = specify(replace(definition, baseline=baseline), self._value.data)
        refuse_stray_dates(spec, self._value)
        if found := lints(spec):
            known = lints(self._value)
            _warn_of(lint for lint in found if lint not in known)
        return model_of(spec, self._data)

    def prior_predictive(self, draws: int = 500, seed: int = 0) -> xr.Dataset:
        """Triangles simulated from the priors: `expected`, `total`, and `counts` by delay.

        The parameters behind each are there too, under the names that `Fit.summary` gives them.

        Returns
        -------
        xarray.Dataset
            Each is (chain, draw, reference_date, *by), and the counts have `delay` too.
        """
        count = whole_number("draws", draws, FitError, 1, 100_000)
        seed = whole_number("seed", seed, FitError)
        prediction = drawn(self._value, count, seed)
        return parameters(prediction, prediction.predictive())

    def simulate(
        self,
        count: int = 1,
        *,
        fit: Fit | None = None,
        values: Mapping[str, Any] | None = None,
        seed: int = 0,
    ) -> Simulations:
        """New triangles with this one's dates, groups and covariates, and the truth behind each.

        Parameters
        ----------
        count : int
            How many.
        fit : Fit, optional
            Of this model. Each triangle then has one of its draws, in place of a draw from the priors.
        values : dict, optional
            Parameters to fix, by name: one number for all levels, an array, or a dict by label. Given a
            scale such as ``"s(t).sd"``, its coefficients are drawn afresh.
        seed : int
            The same seed gives the same triangles.

        Returns
        -------
        Simulations
            A sequence of outbreaks, each with `data`, `reports` and `truth`. Its `study` fits them all.

        Examples
        --------
        >>> import delayformula as dl
        >>> model = dl.Model("y ~ t", data=dl.simulate(groups=1).data)
        >>> float(model.simulate(values={"y.t": 0.02})[0].truth["y.t"])
        0.02
        """
        count, seed = whole_number("count", count, FitError, 1, 100_000), whole_number("seed", seed, FitError)
        if not isinstance(fit, Fit | None):
            raise FitError(f"fit must be a Fit, not {type(fit).__name__}. Pass numbers as values=.")
        prediction = drawn(self._value, count, seed, None if fit is None else inner(fit).prediction, values)
        return Simulations(self._value, simulated(prediction))

    @takes(FitError, SamplingOptions)
    def fit(self, method: str = "nuts", **options: Any) -> Fit:
        """Draw from the posterior. A doubtful fit gives a `ConvergenceWarning` that says what to try.

        Parameters
        ----------
        method : {"nuts", "laplace"}
            NUTS is exact. The Laplace approximation is many times faster.

        Returns
        -------
        Fit
            With `chains` × `draws` joint draws.

        Examples
        --------
        >>> import delayformula as dl
        >>> dl.Model("y ~ s(t)", data=dl.simulate(groups=1).data).fit("laplace", draws=100).nowcast().shape
        (4, 100, 60)
        """
        sampling = SamplingOptions(**options)
        return fitted(self, (), sampling.checked(method), sampling.progress)

    def from_samples(self, samples: Mapping[str, Any] | MCMC, *, seed: int = 0) -> Fit:
        """Make a `Fit` of your own run of `numpyro_model`, by any sampler or by SVI.

        Parameters
        ----------
        samples : dict or numpyro.infer.MCMC
            A finished run; or each site's samples, which begin with the draws, or the chains and draws.
        seed : int
            For the totals that are drawn from them.

        Returns
        -------
        Fit
            With the chains and draws of the run.
        """
        settings, sample = adopt(self._value, samples, seed)
        return announced(self, Posterior(self._value, with_own_seed(self._value, settings), sample).staged())

    def __reduce__(self) -> tuple[Callable[[Definition, Cells], Model], tuple[Definition, Cells]]:
        return _rebuild, (self._value.definition, self._value.data)

    def __repr__(self) -> str:
        return display.as_text(self._value)

    def _repr_html_(self) -> str:
        return display.as_html(self._value)

    def _repr_latex_(self) -> str:
        return display.as_latex(self._value)


def _warn_of(found: Iterable[str]) -> None:
    for lint in found:
        warn(lint, FormulaWarning)


def model_of(spec: Specification, data: Triangle | None = None) -> Model:
    """The model around a specification that is already built."""
    model = Model.__new__(Model)
    vars(model).update(_value=spec, _data=data or Triangle(spec.data))
    return model


def _rebuild(definition: Definition, cells: Cells) -> Model:
    return model_of(specify(definition, cells))
