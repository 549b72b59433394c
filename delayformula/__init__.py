"""Nowcast late-reported disease counts from two formulas.

Names are imported on first use, so that importing the package is quick and starts no JAX.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from .errors import ConvergenceWarning, DataError, DataWarning, DelayFormulaError, FitError, FormulaError

if TYPE_CHECKING:
    from . import datasets, extend, plots, recipes
    from .api import Model, load, nowcast
    from .data.triangle import Triangle
    from .evaluate.result import Backtest
    from .evaluate.rolling import backtest
    from .likelihood.distribution import GeneralizedDirichletMultinomial
    from .results.fit import Fit
    from .simulation import simulate

__version__ = "0.1.0"
__all__ = [
    "Backtest",
    "ConvergenceWarning",
    "DataError",
    "DataWarning",
    "DelayFormulaError",
    "Fit",
    "FitError",
    "FormulaError",
    "GeneralizedDirichletMultinomial",
    "Model",
    "Triangle",
    "backtest",
    "datasets",
    "extend",
    "load",
    "nowcast",
    "plots",
    "recipes",
    "simulate",
]
_HOMES = {
    "Backtest": "evaluate.result",
    "Fit": "results.fit",
    "GeneralizedDirichletMultinomial": "likelihood.distribution",
    "Model": "api",
    "Triangle": "data.triangle",
    "backtest": "evaluate.rolling",
    "load": "api",
    "nowcast": "api",
    "simulate": "simulation",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = importlib.import_module(f".{_HOMES.get(name, name)}", __name__)
    return getattr(module, name) if name in _HOMES else module


def __dir__() -> list[str]:
    return sorted(__all__)
