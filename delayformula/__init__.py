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
    from .api.backtest import Backtest, backtest, compare
    from .api.ensemble import Ensemble
    from .api.fit import Fit
    from .api.maps import Map
    from .api.model import Model
    from .api.nowcast import load, nowcast
    from .api.simulation import simulate
    from .api.triangle import Triangle
    from .data.reading.copies.git import GitHistory
    from .data.reading.databases import Database
    from .model.likelihood.distribution import GeneralizedDirichletMultinomial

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
    "Map",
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
    "Backtest": "api.backtest",
    "Database": "data.reading.databases",
    "Ensemble": "api.ensemble",
    "Fit": "api.fit",
    "GeneralizedDirichletMultinomial": "model.likelihood.distribution",
    "GitHistory": "data.reading.copies.git",
    "Map": "api.maps",
    "Model": "api.model",
    "Triangle": "api.triangle",
    "backtest": "api.backtest",
    "compare": "api.backtest",
    "load": "api.nowcast",
    "nowcast": "api.nowcast",
    "simulate": "api.simulation",
}


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = importlib.import_module(f".{_HOMES.get(name, name)}", __name__)
    return getattr(module, name) if name in _HOMES else module


def __dir__() -> list[str]:
    return sorted(__all__)
