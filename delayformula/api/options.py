"""The options that several functions share. Each is declared once, with its default and its description."""

from __future__ import annotations

import dataclasses
import functools
import inspect
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar, cast

from delayformula.data.reading.covariates import Sources
from delayformula.data.reading.holidays import Holidays
from delayformula.data.reading.maps import GeoJson
from delayformula.errors import DelayFormulaError, check_choice
from delayformula.inference.methods import FitOptions
from delayformula.language.design.block import Graph
from delayformula.language.priors.book import Priors
from delayformula.model.durations import Duration

if TYPE_CHECKING:
    from .fit import Fit
    from .maps import Map

Function = TypeVar("Function", bound=Callable[..., Any])
_ENTRY = re.compile(r"^(\w+) : .*\n(?: .*\n)+", re.MULTILINE)


@dataclass(frozen=True)
class ModelOptions:
    """What a model is, beside its formulas.

    Parameters
    ----------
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
        Graphs for ``mrf`` and ``te``, by name. Each is a `Map`, GeoJSON, or the neighbours of each region.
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
    """

    link: str = "survivor"
    family: str = "gdm"
    priors: Priors = None
    modelled_delays: int | None = None
    covariates: Sources | None = None
    graphs: Mapping[str, Graph | Map | GeoJson] | None = None
    holidays: Holidays | None = None
    withdrawals: bool = True
    missing_dates: bool | str = False
    leading: Mapping[str, Fit] | None = None
    whole: Fit | None = None
    delay_prior: Duration | Fit | None = None
    delay_doubt: float | None = None


@dataclass(frozen=True)
class SamplingOptions:
    """How it is fitted, beside the method.

    Parameters
    ----------
    seed : int
        The same seed gives the same draws.
    chains : int
        How many chains to run.
    draws : int, optional
        For each chain: by default 750 for NUTS, and 250 independent ones for Laplace.
        Unless it is given, NUTS runs on until its checks pass, and keeps 750 of its draws.
    warmup : int, optional
        NUTS's iterations for tuning. By default it warms up for as long as that helps.
    target_accept : float, optional
        The acceptance rate that they aim at. By default NUTS shortens its steps if it diverges.
    progress : bool, optional
        By default, a bar shows in a terminal or a notebook, and a long wait is foretold anywhere.
    """

    seed: int = 0
    chains: int = 4
    draws: int | None = None
    warmup: int | None = None
    target_accept: float | None = None
    progress: bool | None = None

    def checked(self, method: str) -> FitOptions:
        return FitOptions.checked(method, self.seed, self.chains, self.draws, self.warmup, self.target_accept)


def among(group: type, options: Mapping[str, Any]) -> dict[str, Any]:
    """Those options that belong to a group."""
    return {each.name: options[each.name] for each in dataclasses.fields(group) if each.name in options}


@dataclass(frozen=True)
class Some:
    """The options of a group that one function takes, and any defaults that it has of its own."""

    group: type
    only: Collection[str] | None = None
    without: Collection[str] = ()
    defaults: Mapping[str, object] = dataclasses.field(default_factory=dict)
    unset: bool = False  # whether each is None unless it is given

    def described(self) -> dict[inspect.Parameter, str]:
        texts = {found[1]: found[0] for found in _ENTRY.finditer(f"{inspect.getdoc(self.group)}\n")}
        return {
            inspect.Parameter(
                each.name,
                inspect.Parameter.KEYWORD_ONLY,
                default=None if self.unset else self.defaults.get(each.name, each.default),
                annotation=each.type,
            ): texts[each.name]
            for each in dataclasses.fields(self.group)
            if each.name in (self.only or texts) and each.name not in self.without
        }


def _with_entries(docstring: str | None, entries: Collection[str]) -> str:
    """At the end of its parameters."""
    text, *rest = re.split(r"(?=\n\n(?:Returns|Examples)\n-)", inspect.cleandoc(docstring or ""), maxsplit=1)
    heading = "" if "Parameters\n-" in text else "\n\nParameters\n----------"
    return f"{text}{heading}\n{''.join(entries).rstrip()}{''.join(rest)}"


def takes(error: type[DelayFormulaError], *groups: type | Some) -> Callable[[Function], Function]:
    """Make the ``**options`` of a function or class those of some groups, in its signature and its help.

    A misspelled argument is then answered with the nearest real one.
    """
    chosen = [each if isinstance(each, Some) else Some(each) for each in groups]
    added = {parameter: text for each in chosen for parameter, text in each.described().items()}
    defaults = {name: value for each in chosen for name, value in each.defaults.items()}

    def decorate(function: Function) -> Function:
        if isinstance(function, type):
            function.__doc__ = _with_entries(function.__doc__, added.values())
            setattr(function, "__init__", with_options(vars(function)["__init__"]))  # noqa: B010
            return function
        checked = with_options(function)
        checked.__doc__ = _with_entries(function.__doc__, added.values())
        return cast(Function, checked)

    def with_options(function: Callable[..., object]) -> Callable[..., object]:
        signature = inspect.signature(function)
        own = [each for each in signature.parameters.values() if each.kind is not each.VAR_KEYWORD]
        known = [each.name for each in (*own, *added) if each.name not in ("self", "cls")]

        @functools.wraps(function)
        def checked(*arguments: object, **options: object) -> object:
            for name in options:
                check_choice("option", name, known, error)
            return function(*arguments, **defaults | options)

        vars(checked)["__signature__"] = signature.replace(parameters=[*own, *added])
        return checked

    return decorate
