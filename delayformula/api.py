"""`Model`, and the two functions that make a `Fit` without one. They join the package's stages."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import xarray as xr

from .data.triangle import Triangle
from .errors import ConvergenceWarning, DataError, FitError, check_choice, warn, whole_number
from .inference.settings import Settings, run
from .model import display
from .model.graph import numpyro_model
from .model.prediction import Prediction
from .model.specification import Specification
from .results import storage
from .results.fit import Fit
from .terms.block import generator
from .terms.sampling import prior_draws


class Model:
    """A nowcasting model of one triangle. Print it to see every term and prior.

    Parameters
    ----------
    *formulas : str
        One for the total (``"y ~ ..."``), and any of ``delay``, ``theta``, ``phi`` and ``reporting``.
        With none, the defaults for this data's step, length and groups.
    data : Triangle
    link : {"survivor", "hazard"}
        Whether the delay formula predicts the probit of the share reported, or the logit of the hazard.
    family : {"gdm", "multinomial", "marginal", "direct"}
    priors : "article", dict, or a list of both, optional
        A dict replaces priors by name with NumPyro distributions.
    modelled_delays : int, optional
        Model only the first few delays one by one. Later reports then only bound the total.
    covariates : DataFrame, path, or a list of them, optional
        Each keyed by any of ``reference_date``, ``report_date`` and the group columns.
    graphs : dict, optional
        Graphs for ``mrf``, by name.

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
        priors: Any = None,
        modelled_delays: int | None = None,
        covariates: Any = None,
        graphs: Mapping[str, Any] | None = None,
    ) -> None:
        self._spec = Specification(formulas, data, link, family, priors, modelled_delays, covariates, graphs)
        self._given_formulas = formulas
        self._options: dict[str, Any] = {
            "link": link,
            "family": family,
            "priors": ["article" if self._spec.book.article else "default", self._spec.book.given],
            "modelled_delays": modelled_delays,
            "covariates": [table.frame for table in self._spec.covariates],
            "graphs": self._spec.graphs,
        }

    @property
    def data(self) -> Triangle:
        """The triangle that the model describes."""
        return self._spec.data

    @property
    def formulas(self) -> tuple[str, ...]:
        """The formulas in use, ready to be edited and passed to a new model."""
        return tuple(formula.text for formula in self._spec.formulas.values())

    @property
    def priors(self) -> dict[str, Any]:
        """Every prior's NumPyro distribution, under the name that replaces it."""
        return {prior.name: prior.distribution for block in self._spec.blocks for prior in block.priors}

    @cached_property
    def numpyro_model(self) -> Callable[[], None]:
        """The model as a NumPyro callable with no arguments, for any kernel, guide or handler."""
        return numpyro_model(self._spec)

    def with_data(self, data: Triangle, covariates: Any = None) -> Model:
        """The same model of other data. Knots, levels and defaults are learned afresh."""
        options = self._options | ({} if covariates is None else {"covariates": covariates})
        return Model(*self._given_formulas, data=data, **options)

    def prior_predictive(self, draws: int = 500, seed: int = 0) -> xr.Dataset:
        """Triangles simulated from the priors: `expected`, `total`, and `counts` by delay."""
        count = whole_number("draws", draws, FitError, 1, 100_000)
        seed = whole_number("seed", seed, FitError)
        blocks = {b.name: prior_draws(b, count, generator(seed, "prior", b.name)) for b in self._spec.blocks}
        return Prediction(self._spec, blocks, 1, seed).predictive()

    def fit(
        self,
        method: str = "nuts",
        *,
        seed: int = 0,
        chains: int = 4,
        draws: int | None = None,
        warmup: int = 150,
        target_accept: float = 0.85,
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
        warmup, target_accept
            NUTS only: iterations for tuning, and the acceptance rate that they aim at.
        progress : bool, optional
            By default, a bar shows in a terminal or a notebook.
        """
        fit = self._fit(Settings.checked(method, seed, chains, draws, warmup, target_accept), progress)
        for problem in fit._problems():
            warn(problem, ConvergenceWarning)
        return fit

    def _fit(self, settings: Settings, progress: bool | None, sizes: Mapping[str, int] | None = None) -> Fit:
        return Fit(self, settings, run(self._spec, settings, progress, sizes))

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (self._given_formulas, self.data, self._options)

    def __repr__(self) -> str:
        return display.as_text(self._spec)

    def _repr_html_(self) -> str:
        return display.as_html(self._spec)

    def _repr_latex_(self) -> str:
        return display.as_latex(self._spec)


def _rebuild(formulas: Sequence[str], data: Triangle, options: dict[str, Any]) -> Model:
    return Model(*formulas, data=data, **options)


def load(path: str | os.PathLike[str]) -> Fit:
    """Open a fit that `Fit.save` wrote."""
    return storage.load(path, Model)


_SHAPES = ("counts", "linelist", "cumulative", "wide")


def nowcast(
    data: Any,
    *formulas: str,
    shape: str = "counts",
    window: int | None = None,
    method: str = "laplace",
    seed: int = 0,
    **options: Any,
) -> Fit:
    """Read, model and fit in one call.

    Parameters
    ----------
    data : Triangle, DataFrame or path
    *formulas : str
        With none, the defaults.
    shape : {"counts", "linelist", "cumulative", "wide"}
        Which of `Triangle`'s readers to use.
    window : int, optional
        Use only this many of the latest reference dates. By default, all of a Triangle, or of a
        table read with `start`; otherwise 104, or three times `max_delay` if that is more.
    method, seed
        As for `Model.fit`, but the default method is the fast one.
    **options
        For the reader (``by``, ``max_delay``, ``now``, ...), for `Model`, or for `Model.fit`.

    Examples
    --------
    >>> import delayformula as dl
    >>> fit = dl.nowcast(dl.simulate(seed=1).reports, by="region", max_delay=7)  # doctest: +SKIP
    >>> fit.plot()  # doctest: +SKIP
    """
    for_model, for_fit = (
        {name: options.pop(name) for name in function.__kwdefaults__ or () if name in options}
        for function in (Model.__init__, Model.fit)
    )
    if isinstance(data, Triangle):
        if options:
            raise DataError(
                f"{', '.join(options)} cannot apply, because the data are already a Triangle. Remove it."
            )
    else:
        check_choice("shape", shape, _SHAPES, DataError)
        data = getattr(Triangle, f"from_{shape}")(data, **options)
        if window is None and options.get("start") is None:
            window = usual_window(data)
    if window is not None:
        data = data._last(whole_number("window", window, DataError, 1))
    return Model(*formulas, data=data, **for_model).fit(method, seed=seed, **for_fit)


def usual_window(data: Triangle) -> int:
    """Dates further back than this cost time and say little about the present."""
    return max(104, 3 * data.max_delay)
