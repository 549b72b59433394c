"""Where the remainder's density is read in order to sum it.

The first few values of r are added one by one. The rest is an integral in ln r over two panels,
which lie either side of the mode, or around one mode each when there are two. The cost is the same
for a count of ten or ten million.
"""

from __future__ import annotations

import math

import numpy as np
from jaxtyping import Float

from delayformula.support.arrays import Array

from ..maths import Maths
from .density import Remainder

HEAD = 8  # judged: r = 0..8 are summed
# derived: Euler-Maclaurin joins sum to integral.
LOG_HEAD_WEIGHTS = np.log(np.array([1.0] * (HEAD - 1) + [23 / 24, 1 / 24]))[:, None]
_FLOOR = math.log(HEAD - 0.5)  # derived: where the integral takes over from the sum
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)  # judged
_DROP = 12.0  # judged: a panel ends this many nats below its top
_SCAN = 16  # judged: points at which the slope is read to bracket the modes


def _slope(row: Remainder, u: Float[Array, "*points rows"], maths: Maths) -> Float[Array, "*points rows"]:
    """The derivative of h(exp u) + u."""
    r = maths.xp.exp(u)
    return r * row.step(r - 0.5, maths) + 1


def _modes(
    row: Remainder, ceiling: Float[Array, " rows"], maths: Maths
) -> tuple[Float[Array, "2 rows"], Float[Array, " rows"]]:
    """The lowest and highest modes in ln r, and a point that lies between them."""
    xp = maths.xp
    spacing = (ceiling - _FLOOR) / (_SCAN - 1)
    index = np.arange(float(_SCAN))[:, None]
    rising = _slope(row, _FLOOR + index * spacing, maths) > 0
    first = xp.where(rising, _SCAN - 1, index).min(0)
    last = xp.minimum(xp.where(rising, index, -1).max(0) + 1, _SCAN - 1)
    valley = xp.where(rising & (index > first), index, _SCAN).min(0) - 0.5
    high = _FLOOR + xp.stack([first, last]) * spacing

    def narrow(bracket: Array) -> Array:
        low, width = bracket
        inner = low + width * np.array([0.25, 0.5, 0.75])[:, None, None]
        return xp.stack([low + (_slope(row, inner, maths) > 0).sum(0) * width / 4, width / 4])

    low = xp.maximum(high - spacing, _FLOOR)
    low, width = maths.repeat(5, narrow, xp.stack([low, high - low]))
    modes = low + width / 2
    return modes, xp.where(last > first, _FLOOR + valley * spacing, modes[0])


def panels(row: Remainder, maths: Maths) -> tuple[Float[Array, "2 rows"], Float[Array, "2 rows"]]:
    """Where the two panels start and end in ln r."""
    xp, ceiling = maths.xp, maths.log(row.ceiling(maths))
    modes, split = _modes(row, ceiling, maths)
    tops = xp.repeat(modes, 2, axis=0)
    side = np.array([-1.0, 1.0, -1.0, 1.0])[:, None]
    limits = xp.stack([xp.full_like(split, _FLOOR), split, split, ceiling])
    room = xp.maximum(side * (limits - tops), 1e-9)

    def improve(reach: Array) -> Array:
        # Newton's method on log(fall) against log(reach) is exact for a straight or parabolic fall.
        # The fall is the slope's integral by Radau's rule, which shares the end point.
        places = np.array([(4 - 6**0.5) / 10, (4 + 6**0.5) / 10, 1.0])[:, None, None]
        weights = np.array([(16 - 6**0.5) / 36, (16 + 6**0.5) / 36, 1 / 9])[:, None, None]
        descent = -side * _slope(row, tops + side * reach * places, maths)
        mean = xp.maximum((weights * descent).sum(0), 1e-9)
        power = xp.maximum(descent[-1] / mean, 1)
        change = xp.minimum(maths.log(_DROP / (mean * reach)) / power, 1.5)
        return xp.minimum(reach * xp.exp(change), room)

    ends = tops + side * maths.repeat(4, improve, xp.minimum(room, 1.0))
    return ends[::2], ends[1::2]


def nodes(row: Remainder, maths: Maths) -> tuple[Float[Array, "nodes rows"], Float[Array, "nodes rows"]]:
    """The integral's values of r, none of them below 7.5, and the logs of their weights."""
    low, high = panels(row, maths)
    half = (high - low)[:, None] / 2
    u = (low[:, None] + half * (1 + _NODES[:, None])).reshape(-1, low.shape[-1])
    return maths.xp.exp(u), u + maths.log(maths.xp.maximum(half * _WEIGHTS[:, None], 1e-30)).reshape(u.shape)
