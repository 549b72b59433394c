"""A model, an ensemble of models, and the fit of either. Each of the three can make the others."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

import pandas as pd
import xarray as xr

from delayformula.data.reading.covariates import Sources
from delayformula.data.reading.holidays import Holidays, regional_holidays
from delayformula.data.triangle.cells import Cells
from delayformula.errors import (
    ConvergenceWarning,
    DataWarning,
    DelayFormulaError,
    FitError,
    FormulaError,
    FormulaWarning,
    as_list,
    warn,
    whole_number,
)
from delayformula.inference.methods import FitOptions, adopt
from delayformula.inference.start import Start, carried_over
from delayformula.language.design.block import Graph
from delayformula.language.design.given import prior_draws
from delayformula.language.priors.book import Choices, Priors
from delayformula.model import display
from delayformula.model.definition import Definition
from delayformula.model.durations import Duration
from delayformula.model.lints import excesses, lints, lints_on_other_data, refuse_stray_dates
from delayformula.model.prediction import Prediction
from delayformula.model.specification import Specification, specify, with_changes
from delayformula.predict.ensemble import display as of_ensembles
from delayformula.predict.ensemble.members import (
    CORRECTIONS,
    Member,
    default_members,
    each_changed,
    led_by,
    named,
    with_odds,
)
from delayformula.results.posterior import Posterior, fit, with_own_seed
from delayformula.support.runtime import generator

from .answers import Answers
from .borrowing import known_delay, other_series
from .triangle import Triangle, cells_of
from .wrapping import Wrapper, inner

if TYPE_CHECKING:
    from numpyro.distributions import Distribution
    from numpyro.infer import MCMC


class Model(Wrapper[Specification]):
    """A nowcasting model of one triangle. Print it to see every term and prior.

    Parameters
    ----------
    *formulas : str
        One for the total (``"y ~ ..."``), and any of ``delay``, ``theta``, ``phi``, ``reporting``,
        ``withdrawn``, ``withdrawn_phi``, ``missing`` and ``missing_phi``.
        With none, the defaults for this data's step, length and groups; a dot in any edits those, as in
        ``"y ~ . + x"``. The total keeps its default unless it has a formula.
    data : Triangle
        The counts to be modelled.
    link : {"survivor", "hazard"}
        Whether the delay formula predicts the probit of the share reported, or the logit of the hazard.
    family : {"gdm", "multinomial", "poisson", "marginal", "direct"}
        How a total is split over the delays.
    priors : "article", dict, or a list of both, optional
        A dict replaces priors by name, short name or wildcard. Each value is a NumPyro distribution,
        text such as ``"normal(0, 1)"``, or a number at which to fix the parameter.
    modelled_delays : int, optional
        Model only the first few delays one by one. Later reports then only bound the total.
    covariates : DataFrame, path, or a list of them, optional
        Each keyed by any of ``reference_date``, ``report_date`` and the group columns. A column
        ``known_date`` says when each value became known, so that no fit sees it sooner.
    graphs : dict, optional
        Graphs for ``mrf``, by name.
    holidays : str or list of dates, optional
        A country's code, such as "DE" or "GB-ENG", or dates. Formulas can then use ``holiday`` and
        ``report_holiday``, and the defaults do.
    withdrawals : bool
        Whether to model downward revisions, if the data have any. Otherwise they are taken off the
        earlier reports, and the nowcast never lies below the count so far.
    missing_dates : bool or str
        Whether to include cases that have a report date but no reference date. They are taken to have the
        same delays as the others. It may be the formula for their share, such as ``"missing ~ s(t)"``.
    leading : dict from names to fits, optional
        Series that run ahead of this one, each fitted with the same `now`. A name is a variable of the
        formulas, and can go in ``lagged()`` or ``follow()``. The default formula follows each of them.
    whole : Fit, optional
        The series that this one is a part of, as positive tests are of all tests. The total's formula,
        such as ``"share ~ rw(t)"``, is then for the logit of its share.
    delay_prior : list of float, SciPy or NumPyro distribution, text, or Fit, optional
        The delay, as it is known from elsewhere: probabilities for 0, 1, 2, ... steps; a distribution in
        days; its mean and sd in days, as in ``"gamma:4,3"``; or the fit of a like feed. The data revise it.
    delay_doubt : float, optional
        How far off that may be, as an sd on the probit scale. By the default of 0.3, a delay by which half
        are said to be in may have from 28% to 72%. For a fit, the default is 0.6.

    Examples
    --------
    >>> import delayformula as dl
    >>> model = dl.Model("y ~ s(t)", data=dl.simulate(seed=1).data)
    >>> list(model.priors)[:2]
    ['y.Intercept', 'y.s(t).sd']
    """

    def __init__(
        self,
        *formulas: str,
        data: Triangle,
        link: str = "survivor",
        family: str = "gdm",
        priors: Priors = None,
        modelled_delays: int | None = None,
        covariates: Sources | None = None,
        graphs: Mapping[str, Graph] | None = None,
        holidays: Holidays | None = None,
        withdrawals: bool = True,
        missing_dates: bool | str = False,
        leading: Mapping[str, Fit] | None = None,
        whole: Fit | None = None,
        delay_prior: Duration | Fit | None = None,
        delay_doubt: float | None = None,
    ) -> None:
        cells = cells_of(data)
        if not isinstance(graphs, Mapping | None):
            raise FormulaError("graphs must be a dict from names to graphs, such as {'borders': graph}.")
        definition = Definition(
            formulas,
            link,
            family,
            Choices.of(priors),
            modelled_delays,
            covariates,
            dict(graphs or {}),
            holidays,
            bool(withdrawals),
            missing_dates if isinstance(missing_dates, str) else bool(missing_dates),
            others=other_series(leading, whole),
            delay_prior=known_delay(delay_prior, delay_doubt, cells),
        )
        self._value, self._data = specify(definition, cells), data
        refuse_stray_dates(self._value)
        _warn_of(lints(self._value))
        for caution in (*regional_holidays(holidays, cells), *excesses(self._value)):
            warn(caution, DataWarning)

    @property
    def data(self) -> Triangle:
        """The triangle that the model describes."""
        return self._data

    @property
    def formulas(self) -> tuple[str, ...]:
        """The formulas in use, ready to be edited and passed to a new model."""
        return self._value.texts

    @property
    def priors(self) -> dict[str, Distribution]:
        """Every prior's NumPyro distribution, under the name that replaces it."""
        return {prior.name: prior.distribution for prior in self._value.priors}

    @cached_property
    def numpyro_model(self) -> Callable[..., None]:
        """The model as a NumPyro callable, for any kernel, guide or handler.

        It needs no arguments. Inside a model of your own, pass it an `offset` of shape (dates,) or
        (dates, groups), which is added to the log mean of the total.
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
        """
        definition = with_changes(self._value, formulas, Choices.of(priors)).renewed(covariates, {})
        spec = specify(definition, self._value.data)
        refuse_stray_dates(spec, self._value)
        if found := lints(spec):
            known = lints(self._value)
            _warn_of(lint for lint in found if lint not in known)
        return model_of(spec, self._data)

    def prior_predictive(self, draws: int = 500, seed: int = 0) -> xr.Dataset:
        """Triangles simulated from the priors: `expected`, `total`, and `counts` by delay."""
        count = whole_number("draws", draws, FitError, 1, 100_000)
        seed = whole_number("seed", seed, FitError)
        blocks = {b.name: prior_draws(b, count, generator(seed, "prior", b.name)) for b in self._value.blocks}
        return Prediction(self._value, blocks, 1, seed).predictive()

    def fit(
        self,
        method: str = "nuts",
        *,
        seed: int = 0,
        chains: int = 4,
        draws: int | None = None,
        warmup: int | None = None,
        target_accept: float | None = None,
        progress: bool | None = None,
    ) -> Fit:
        """Draw from the posterior. A doubtful fit gives a `ConvergenceWarning` that says what to try.

        Parameters
        ----------
        method : {"nuts", "laplace"}
            NUTS is exact. The Laplace approximation is many times faster.
        seed : int
            The same seed gives the same draws.
        chains, draws : int
            `draws` is for each chain: by default 750 for NUTS, and 250 independent ones for Laplace.
            Unless it is given, NUTS runs on until its checks pass, and keeps 750 of its draws.
        warmup, target_accept : optional
            NUTS only: iterations for tuning, and the acceptance rate that they aim at. By default it
            warms up for as long as that helps, and shortens its steps if it diverges.
        progress : bool, optional
            By default, a bar shows in a terminal or a notebook, and a long wait is foretold anywhere.
        """
        settings = FitOptions.checked(method, seed, chains, draws, warmup, target_accept)
        return fitted(self, (), settings, progress)

    def from_samples(self, samples: Mapping[str, Any] | MCMC, *, seed: int = 0) -> Fit:
        """Make a `Fit` of your own run of `numpyro_model`, by any sampler or by SVI.

        Parameters
        ----------
        samples : dict or numpyro.infer.MCMC
            A finished run; or each site's samples, which begin with the draws, or the chains and draws.
        seed : int
            For the totals that are drawn from them.
        """
        settings, sample = adopt(self._value, samples, seed)
        return _announced(
            self, Posterior(self._value, with_own_seed(self._value, settings), sample).finished(())
        )

    def __reduce__(self) -> tuple[Callable[[Definition, Cells], Model], tuple[Definition, Cells]]:
        return _rebuild, (self._value.definition, self._value.data)

    def __repr__(self) -> str:
        return display.as_text(self._value)

    def _repr_html_(self) -> str:
        return display.as_html(self._value)

    def _repr_latex_(self) -> str:
        return display.as_latex(self._value)


class Ensemble(Wrapper[tuple[Member, ...]]):
    """Several models of one triangle, and the rule from past corrections, pooled into one answer.

    In each row, a member weighs more the surer it is and the nearer it lies to the others. The first model
    leads: its formula for the total gives the trend and the forecast, and it has the effects and the checks.
    Print an ensemble to see its members.

    Parameters
    ----------
    *models : Model, or a dict from names to models
        With none, the members that `nowcast` uses.
    data : Triangle, optional
        Needed only if there are no models.
    corrections : bool
        Whether past corrections are a member.
    weights : dict, optional
        Multiplies the weights of the members that it names.

    Examples
    --------
    >>> import delayformula as dl
    >>> data = dl.simulate(seed=1).data
    >>> ensemble = dl.Ensemble(data=data).add(dl.Model("y ~ s(t, by=region)", data=data), "mine")
    >>> list(ensemble.weights.index)
    ['flexible', 'steady', 'smooth', 'past corrections', 'mine']
    """

    def __init__(
        self,
        *models: Model | Mapping[str, Model] | Sequence[Model],
        data: Triangle | None = None,
        corrections: bool = True,
        weights: Mapping[str, float] | None = None,
    ) -> None:
        given: list[tuple[str | None, Any]] = []
        for each in models:
            given += each.items() if isinstance(each, Mapping) else [(None, one) for one in as_list(each)]
        if not given and data is None:
            raise FitError("An Ensemble needs models, or data= for the default ones.")
        self._lead: Model = given[0][1] if given else Model(data=cast(Triangle, data))
        members = () if given else default_members(inner(self._lead).definition)[:-1]
        for name, model in given:
            members = named(members, name, _definition(model, data or getattr(self._lead, "data", None)))
        self._value = with_odds(members + (Member(CORRECTIONS, None),) * bool(corrections), weights or {})
        self._fitted: Sequence[float] | None = None

    @property
    def lead(self) -> Model:
        """The first model."""
        return self._lead

    @property
    def data(self) -> Triangle:
        """The triangle that every model describes."""
        return self._lead.data

    @cached_property
    def models(self) -> dict[str, Model]:
        """The members that are models, by name. One that a refit's data do not suit is absent."""
        cells, (first, *others) = cells_of(self.data), self._value
        models = {first.name: self._lead}
        for name, definition, _ in others:
            if definition:
                with suppress(DelayFormulaError):  # the fit has said why
                    models[name] = model_of(specify(definition, cells), self.data)
        return models

    @property
    def weights(self) -> pd.Series:
        """Each member's share of a fit's answer; or, before a fit, of a row in which all are alike."""
        shares = pd.Series(self._fitted or [member.odds for member in self._value], name="weight")
        return (shares / shares.sum()).set_axis(pd.Index([each.name for each in self._value], name="member"))

    def add(self, model: Model, name: str | None = None) -> Ensemble:
        """A new ensemble, with one more model."""
        return ensemble_of(self._lead, named(self._value, name, _definition(model, self.data)))

    def fit(
        self,
        method: str = "laplace",
        *,
        seed: int = 0,
        chains: int = 4,
        draws: int | None = None,
        warmup: int | None = None,
        target_accept: float | None = None,
        progress: bool | None = None,
    ) -> Fit:
        """Fit the first model as `Model.fit` does, fit each of the others at its mode, and pool them."""
        settings = FitOptions.checked(method, seed, chains, draws, warmup, target_accept)
        return fitted(self._lead, self._value, settings, progress)

    def _shown(self) -> of_ensembles.Shown:
        formulas = {
            name: self.models[name].formulas if name in self.models else ("does not suit these data",)
            for name, definition, _ in self._value
            if definition
        }
        return of_ensembles.Shown(
            inner(self._lead), self.weights.to_dict(), formulas, self._fitted is not None
        )

    def __repr__(self) -> str:
        return self._shown().as_text()

    def _repr_html_(self) -> str:
        return self._shown().as_html()


class Fit(Answers):
    """Draws from `nowcast`, `Model.fit`, `Model.from_samples`, `Ensemble.fit` or `load`.

    Draws are joint: draw 7 of one date or group belongs with draw 7 of every other, in every
    result. So any sum or ratio of them has a valid interval.

    Attributes
    ----------
    model : Model
        The model that was fitted, or that leads the ensemble.
    method : {"nuts", "laplace", "numpyro"}
        How its draws were made.
    """

    def __init__(self, model: Model, posterior: Posterior) -> None:
        self.model, self.method, self._value = model, posterior.settings.method, posterior

    @property
    def data(self) -> Triangle:
        """The triangle that was fitted."""
        return self.model.data

    @property
    def ensemble(self) -> Ensemble | None:
        """The members that were pooled, with their weights in this answer; or None for a single model."""
        members, shares = self._value.members, self._value.shares
        return ensemble_of(self.model, members, shares and shares.weights) if members else None

    def refit(
        self,
        data: Triangle,
        covariates: Sources | None = None,
        *,
        leading: Mapping[str, Fit] | None = None,
        whole: Fit | None = None,
        method: str | None = None,
        seed: int | None = None,
        chains: int | None = None,
        draws: int | None = None,
        warmup: int | None = None,
        target_accept: float | None = None,
        progress: bool | None = None,
    ) -> Fit:
        """Fit the same model or ensemble to newer data, with newer fits of any `leading` series or `whole`.

        `Model.fit`'s options default to this fit's.
        """
        settings = self._settings(
            method=method, seed=seed, chains=chains, draws=draws, warmup=warmup, target_accept=target_accept
        )
        model = self.model.with_data(data, covariates, leading=leading, whole=whole)
        others = inner(model).definition.others
        members = each_changed(self._value.members, lambda each: each.renewed(covariates, others))
        return fitted(model, members, settings, progress)

    def update(
        self,
        *formulas: str,
        priors: Priors = None,
        covariates: Sources | None = None,
        method: str | None = None,
        seed: int | None = None,
        chains: int | None = None,
        draws: int | None = None,
        warmup: int | None = None,
        target_accept: float | None = None,
        progress: bool | None = None,
    ) -> Fit:
        """Fit the model as `Model.update` changes it, starting from this fit and with its options.

        In an ensemble, the model that leads is changed, and the other members stay.
        """
        settings = self._settings(
            method=method, seed=seed, chains=chains, draws=draws, warmup=warmup, target_accept=target_accept
        )
        model = self.model.update(*formulas, priors=priors, covariates=covariates)
        start = carried_over(self._value.spec, self._value.sample.draws, inner(model))
        members = each_changed(self._value.members, lambda each: each.renewed(covariates, {}))
        return fitted(model, led_by(members, inner(model).definition), settings, progress, start)

    def _settings(self, **options: object) -> FitOptions:
        if self._value.sample.offset is not None:
            raise FitError(
                "This fit has an offset from a NumPyro model of your own, which a new fit would lose. "
                "Run that model again, around model.update() or model.with_data()."
            )
        return self._value.settings.changed(**options)


def fitted(
    model: Model,
    members: Sequence[Member],
    settings: FitOptions,
    progress: bool | None,
    start: Start | None = None,
) -> Fit:
    """The fit of a model, or of the ensemble that it leads."""
    return _announced(model, fit(inner(model), members, settings, progress, start=start))


def _announced(model: Model, posterior: Posterior) -> Fit:
    """After a warning for all that is amiss."""
    for problem in posterior.problems:
        warn(problem, ConvergenceWarning)
    for surprise in posterior.surprises:
        warn(surprise, DataWarning)
    return Fit(model, posterior)


def _warn_of(found: Iterable[str]) -> None:
    for lint in found:
        warn(lint, FormulaWarning)


def _definition(model: object, data: Triangle | None) -> Definition:
    """Of a model that is to join an ensemble."""
    if not isinstance(model, Model):
        raise FitError(f"An Ensemble takes Models, not {type(model).__name__}. Make one with dl.Model().")
    if data is not None and not model.data.counts.equals(data.counts):
        raise FitError("The models of an Ensemble must describe the same counts. Give them one Triangle.")
    return inner(model).definition


def ensemble_of(lead: Model, members: tuple[Member, ...], weights: Sequence[float] | None = None) -> Ensemble:
    """The ensemble around members that are already checked."""
    ensemble = Ensemble.__new__(Ensemble)
    vars(ensemble).update(_value=members, _lead=lead, _fitted=weights)
    return ensemble


def model_of(spec: Specification, data: Triangle | None = None) -> Model:
    """The model around a specification that is already built."""
    model = Model.__new__(Model)
    vars(model).update(_value=spec, _data=data or Triangle(spec.data))
    return model


def _rebuild(definition: Definition, cells: Cells) -> Model:
    return model_of(specify(definition, cells))
