"""All that the library needs of a user's process, from its three methods in JAX."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from delayformula.errors import FormulaError
from delayformula.support.compiling import compiled, in_batches, key_from
from delayformula.support.runtime import generator

from ..likelihood.bands import Band, Place
from ..likelihood.families.family import Given
from ..likelihood.links import Predictors
from ..likelihood.maths import NUMPY, Maths
from ..likelihood.rows import Rows
from .process import Process, Totals

if TYPE_CHECKING:
    from ..prediction import Prediction

_AT_ONCE = 1024  # judged for speed: rows in one call
_TRIED = 500.0  # judged: a total with which so many draws fix their mean to well within 2%


def _names(process: Process) -> list[str]:
    return [side.name for side in process.sides]


def _log_prob(own: Array, columns: Given, process: Process) -> Array:
    is_seen = jnp.isfinite(jnp.stack([own[0], *columns.values()])).all(0)
    # A row that lacks a column borrows the best row's, so that no NaN reaches a gradient.
    given = {
        name: jnp.where(is_seen, each, jnp.nan_to_num(each[is_seen.argmax()]))
        for name, each in columns.items()
    }
    safe = jnp.where(is_seen, own, jax.lax.stop_gradient(own))
    return jnp.where(is_seen, process.log_prob(dict(zip(_names(process), safe, strict=True)) | given), 0)


@compiled("process")
def _expanded(own: Array, columns: Given, process: Process) -> tuple[Array, Array, Array]:
    slopes = jax.grad(lambda at: _log_prob(at, columns, process).sum())
    bends = jax.vmap(lambda unit: jax.jvp(slopes, (own,), (unit[:, None] + 0 * own,))[1])(np.eye(len(own)))
    return _log_prob(own, columns, process), slopes(own), bends


class ByAutodiff(NamedTuple):
    """A `Factor`."""

    process: Process

    def _given(self, predictors: Predictors, rows: Rows, maths: Maths) -> tuple[Array, Given]:
        own = maths.xp.concatenate([predictors[name] for name in _names(self.process)])
        return own, {
            name: maths.xp.asarray(rows.others[f"column {name}"][0]) for name in self.process.columns
        }

    def _expand(self, predictors: Predictors, rows: Rows) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return in_batches(
            partial(_expanded, process=self.process), _AT_ONCE, *self._given(predictors, rows, NUMPY)
        )

    def log_prob(self, predictors: Predictors, rows: Rows, maths: Maths) -> Array:
        if maths is NUMPY:
            return self._expand(predictors, rows)[0]
        return _log_prob(*self._given(predictors, rows, maths), self.process)

    def slopes(self, predictors: Predictors, rows: Rows) -> tuple[np.ndarray, Mapping[str, np.ndarray]]:
        value, slopes, _ = self._expand(predictors, rows)
        return value, dict(zip(_names(self.process), slopes[:, None], strict=True))

    def curvature(self, predictors: Predictors, rows: Rows, groups: int) -> list[Band]:
        sizes, vectors = np.linalg.eigh(-self._expand(predictors, rows)[2].T)
        information = ((vectors * np.abs(sizes)[:, None]) @ vectors.mT).T
        pairs = itertools.combinations_with_replacement(enumerate(_names(self.process)), 2)
        return [
            Band(Place(first), Place(second), information[i, j][None]) for (i, first), (j, second) in pairs
        ]


@compiled("process")
def _mean(p: Given, process: Process) -> Array:
    return process.mean(p) + 0 * next(iter(p.values()))


@compiled("process")
def _sample(p: Given, totals: Array, seed: int, process: Process) -> Array:
    return process.sample(key_from(seed), totals, p)


def _predictors(process: Process, prediction: Prediction, dates: range) -> dict[str, np.ndarray]:
    return {name: prediction.slot(name, dates) for name in _names(process)}


def means(process: Process, prediction: Prediction, dates: range) -> np.ndarray:
    """See `Process.ratio`."""
    return _mean(_predictors(process, prediction, dates), process)


def samples(process: Process, prediction: Prediction, totals: Totals, dates: range) -> Totals:
    """Each date has its own stream, so the horizon changes no draw."""
    p, found = _predictors(process, prediction, dates), []
    for i, date in enumerate(dates):
        seed = int(generator(prediction.seed, _names(process), date).integers(2**31))
        found.append(
            _sample({name: each[:, i] for name, each in p.items()}, 1.0 * totals[:, i], seed, process)
        )
    return np.stack(found, 1).astype(np.int64)


def verify(process: Process) -> None:
    """Refuse a sampler that is at odds with the mean, since `nowcast` and `expected` would then differ."""
    p = {side.name: np.full(_AT_ONCE, float(side.prior[0])) for side in process.sides}
    try:
        drawn, mean = _sample(p, np.full(_AT_ONCE, _TRIED), 0, process), _TRIED * _mean(p, process).mean()
    except Exception as error:  # it is the user's code, so it may raise anything
        raise FormulaError(
            f"Its mean or its sampler cannot be run: {error!r}. "
            f"Write them in jax.numpy, with p's keys {sorted(p)}."
        ) from error
    if not abs(drawn.mean() - mean) <= 5 * drawn.std() / _AT_ONCE**0.5 + 0.02 * mean:
        raise FormulaError(
            f"Of {_TRIED:g} cases, sample makes {drawn.mean():.4g} on average, and mean says {mean:.4g}. "
            "Replace the two together."
        )
