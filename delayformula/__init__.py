"""Nowcast late-reported disease counts from two formulas.

Names are imported on first use, so that importing the package is quick and starts no JAX.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING

from .errors import (
    ConvergenceWarning,
    DataError,
    DataWarning,
    DelayFormulaError,
    FitError,
    FormulaError,
    FormulaWarning,
)
from .version import __version__ as __version__

if TYPE_CHECKING:
    from . import datasets, extend, plots, recipes
    from .facade.backtest import Backtest, backtest, compare
    from .facade.models import Ensemble, Fit, Model
    from .facade.nowcast import load, nowcast
    from .facade.triangle import Triangle
    from .likelihood.distribution import GeneralizedDirichletMultinomial
    from .reading.copies.git import GitHistory
    from .reading.databases import Database
    from .simulation import simulate

__all__ = [
    "Backtest",
    "ConvergenceWarning",
    "DataError",
    "DataWarning",
    "Database",
    "DelayFormulaError",
    "Ensemble",
    "Fit",
    "FitError",
    "FormulaError",
    "FormulaWarning",
    "GeneralizedDirichletMultinomial",
    "GitHistory",
    "Model",
    "Triangle",
    "backtest",
    "compare",
    "datasets",
    "extend",
    "load",
    "nowcast",
    "plots",
    "recipes",
    "simulate",
]
_HOMES = {
    "Backtest": "facade.backtest",
    "Database": "reading.databases",
    "Ensemble": "facade.models",
    "Fit": "facade.models",
    "GeneralizedDirichletMultinomial": "likelihood.distribution",
    "GitHistory": "reading.copies.git",
    "Model": "facade.models",
    "Triangle": "facade.triangle",
    "backtest": "facade.backtest",
    "compare": "facade.backtest",
    "load": "facade.nowcast",
    "nowcast": "facade.nowcast",
    "simulate": "simulation",
}


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = importlib.import_module(f".{_HOMES.get(name, name)}", __name__)
    return getattr(module, name) if name in _HOMES else module


def __dir__() -> list[str]:
    return sorted(__all__)
