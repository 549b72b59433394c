"""Random walks and autoregressions: one value at each whole number, carried on beyond the data."""

from __future__ import annotations

import itertools
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import ndtr

from delayformula.errors import suggest

from ..design.block import LONGEST_MEMORY
from ..design.parts import Part, independent, split_penalty
from ..design.structures import Autoregression, lag_weights
from ..priors.book import PriorBook
from ..priors.bounds import CORRELATION, POSITIVE
from ..priors.prior import Prior
from ..priors.standard import Standard
from .splines import check_period, numeric

_TAILS = "normal", "heavy"
# judged: the log of a jump's sd has this spread about these shares of a large effect, in the level and in the
# slope. So about one step in 750 can move the level by a large effect.
_JUMP_SPREAD, _TYPICAL_JUMP = 2.3, (0.001, 0.0001)
_FIRST_JUMP = 0.1, 0.01  # judged: likewise, where a fit starts
_HEAD_START = 20  # judged: times
LONGEST_WALK = 2000  # judged: a limit


def earliest(x: np.ndarray, last: object) -> float:
    """Only the `last` whole steps of `x` count. This is the value that stands for all before them."""
    if last is None:
        return -np.inf
    if type(last) is not int or last < 1:
        raise ValueError(f"last must be a whole number of at least 1, not {last!r}.")
    return float(numeric(x).max() - last)


class _OnGrid:
    """A coefficient for every whole number from the variable's least value to its greatest."""

    def __init__(self, x: np.ndarray, period: float | None = None, last: int | None = None) -> None:
        if period and last is not None:
            raise ValueError("A cycle has no last values. Remove last=, or cyclic=True.")
        self._period, self._earliest = period, earliest(x, last)
        x = np.maximum(numeric(x), self._earliest)
        self._first = 0.0 if period else float(x[0])
        size = period or x[-1] - x[0] + 1
        if (x % 1).any() or size % 1:
            raise ValueError("This term steps along whole numbers. For any other variable, use s() or cc().")
        if size > LONGEST_WALK:
            raise ValueError(
                f"This term may span {LONGEST_WALK:,} steps, not {size:,.0f}. Use s(), or a later start."
            )
        self.knots = self._first + np.arange(size)

    def _steps_beyond(self, x: np.ndarray) -> np.ndarray:
        return np.zeros(len(x), int) if self._period else np.maximum(x - self.knots[-1], 0).astype(int)

    def _indicators(self, x: np.ndarray) -> np.ndarray:
        position = x % self._period if self._period else np.maximum(x, self._earliest) - self._first
        if (position < 0).any() or (position % 1).any() or position.max() > 10 * LONGEST_WALK:
            raise ValueError("A walk can only continue forwards from the data, along whole numbers.")
        size = len(self.knots)
        return np.eye(size)[np.minimum(position, size - 1).astype(int)]

    def _noise(self, shape: tuple[int, ...], x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Steps come first, so that a longer forecast begins as a shorter one did. Step 0 is zero."""
        return np.concatenate(
            [np.zeros((1, *shape)), rng.standard_normal((self._steps_beyond(x).max(), *shape))]
        )


class RandomWalk(_OnGrid):
    """``rw``: differences of the first or second order are independent, with standard deviation `sd`.

    With heavy tails, each also has a jump with an sd to itself, which is nearly always tiny.
    """

    def __init__(
        self,
        x: np.ndarray,
        *,
        order: int = 1,
        cyclic: bool = False,
        period: float | None = None,
        last: int | None = None,
        tails: str = "normal",
    ) -> None:
        if tails not in _TAILS:
            raise ValueError(f"Unknown tails {tails!r}. {suggest(tails, _TAILS)}")
        self._jumps, self.remark = tails == "heavy", ", with rare jumps" * (tails == "heavy")
        if self._jumps and cyclic:
            raise ValueError("A cycle cannot jump only once. Remove cyclic=True, or tails=.")
        if type(order) is not int or order not in (1, 2):
            raise ValueError(f"order must be 1 or 2, not {order!r}.")
        if not isinstance(cyclic, bool):
            raise ValueError(f"cyclic must be True or False, not {cyclic!r}.")
        super().__init__(x, check_period(period) if cyclic else None, last)
        self._order, differences = order, np.eye(len(self.knots))
        if len(differences) <= order:
            raise ValueError("This variable has too few values for such a walk. Use a fixed effect.")
        for _ in range(order):
            differences = differences - np.roll(differences, 1, 0) if cyclic else np.diff(differences, axis=0)
        self._rank = len(differences) - cyclic
        self.penalty = differences.T @ differences

    def evaluate(self, x: np.ndarray) -> np.ndarray:
        basis = self._indicators(x)
        if self._order == 2:
            basis[:, -2:] += np.outer(self._steps_beyond(x), [-1, 1])
        return basis

    def _continue(
        self, last: np.ndarray, hyper: np.ndarray, x: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        return self._walked(self._noise(last.shape[:-1], x, rng) * hyper[..., 0], x)

    def _jump_on(
        self, last: np.ndarray, hyper: np.ndarray, x: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Each later step has the scale of some step of the past, so jumps stay as rare as they have been."""
        normal, chooser = np.moveaxis(self._noise((2, *last.shape[:-1]), x, rng), 1, 0)
        chosen = (ndtr(chooser) * hyper.shape[-1]).astype(int).clip(max=hyper.shape[-1] - 1)
        return self._walked(normal * np.take_along_axis(hyper[None], chosen[..., None], -1)[..., 0], x)

    def _walked(self, steps: np.ndarray, x: np.ndarray) -> np.ndarray:
        for _ in range(self._order):
            steps = steps.cumsum(0)
        return np.moveaxis(steps[self._steps_beyond(x)], 0, -1)

    def _of_jumps(self, means: np.ndarray) -> Part:
        """A column for each difference."""
        curves = np.eye(len(self.knots))[:, self._order :]
        for _ in range(self._order):
            curves = curves.cumsum(0)

        def priors(book: PriorBook, prefix: str, plausible: float) -> tuple[Prior, ...]:
            typical = plausible * _TYPICAL_JUMP[self._order - 1]
            usual = Standard("LogNormal", round(float(np.log(typical)), 2), _JUMP_SPREAD)
            return (
                book.choose(f"{prefix}jump_sd", usual, plausible * _FIRST_JUMP[self._order - 1], POSITIVE),
            )

        return Part(curves - means @ curves, independent(1), priors, self._jump_on, has_local_scales=True)

    def split_into_parts(self, matrix: np.ndarray, weights: np.ndarray) -> list[Part]:
        penalised, unpenalised, size = split_penalty(matrix, weights, self.penalty, self._rank)

        def priors(book: PriorBook, prefix: str, plausible: float) -> tuple[Prior, ...]:
            scale = book.scale(f"{prefix}sd", plausible / size, article=1)
            # Beside jumps it starts small, or it would smear a jump out before that had been found.
            return (replace(scale, typical=scale.typical / _HEAD_START) if self._jumps else scale,)

        parts = [Part(penalised, independent(self._rank), priors, self._continue), Part(unpenalised, None)]
        return [*parts, self._of_jumps(weights @ matrix)] if self._jumps else parts


def cosine_autoregression(size: int, lags: int = 1) -> tuple[np.ndarray, Autoregression]:
    """An orthonormal cosine basis on `size` points, and an autoregression written in it.

    That basis makes a filter diagonal if the series is reflected at its ends. The corners take the
    reflection away, and with it the terms that would need values from before the first.
    """
    angles = np.pi * np.arange(size) / size
    basis = np.cos(np.outer(np.arange(size) + 0.5, angles))
    basis /= np.linalg.norm(basis, axis=0)
    corner = np.zeros((lags + 1, lags + 1, lags, lags))
    for a, b, i, j in itertools.product(*map(range, corner.shape)):
        corner[a, b, i, j] = -(b - a == i + j + 1) - (b - a == abs(i - j) and a > min(i, j))
    phases = np.outer(angles, np.arange(lags + 1))
    ends = np.r_[basis[:lags], basis[::-1][:lags]].T
    return basis, Autoregression(
        np.stack([np.cos(phases), np.sin(phases)], 1), ends, np.kron(np.eye(2), corner)
    )


def autoregression_priors(book: PriorBook, prefix: str, plausible: float, lags: int = 1) -> tuple[Prior, ...]:
    """For the innovations' standard deviation, the correlation of neighbours, and the partial ones beyond."""
    memory = book.choose(f"{prefix}rho", Standard("Beta", 3.0, 2.0), 0.6, CORRELATION)
    further = (
        book.choose(f"{prefix}partial_rho[{lag}]", Standard("SymmetricBeta", 2.0), 0.0, CORRELATION)
        for lag in range(2, lags + 1)
    )
    return book.scale(f"{prefix}sd", plausible / 4, article=1), memory, *further


class Autoregressive(_OnGrid):
    """``ar``: a stationary AR(p) with mean zero. It is not centred, and its forecast decays to zero."""

    def __init__(self, x: np.ndarray, *, p: int = 1, last: int | None = None) -> None:
        super().__init__(x, last=last)
        most = min(LONGEST_MEMORY, len(self.knots) // 2)
        if type(p) is not int or not 1 <= p <= most:
            raise ValueError(f"p must be a whole number from 1 to {most} here, not {p!r}.")
        self._lags = p

    def evaluate(self, x: np.ndarray) -> np.ndarray:
        return np.asarray(self._indicators(x) * (self._steps_beyond(x) == 0)[:, None])

    def _continue(
        self, last: np.ndarray, hyper: np.ndarray, x: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        path, weights = self._noise(last.shape[:-1], x, rng) * hyper[..., 0], lag_weights(hyper[..., 1:])
        latest = last[..., ::-1][..., : self._lags]
        for step in range(1, len(path)):
            path[step] += (weights * latest).sum(-1)
            latest = np.concatenate([path[step][..., None], latest[..., :-1]], axis=-1)
        return np.moveaxis(path[self._steps_beyond(x)], 0, -1)

    def split_into_parts(self, matrix: np.ndarray, weights: np.ndarray) -> list[Part]:
        priors = partial(autoregression_priors, lags=self._lags)
        return [Part(*cosine_autoregression(len(self.knots), self._lags), priors, self._continue)]
