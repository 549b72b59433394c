"""Sum any density of a count, or draw from it, by reading it at a few dozen whole numbers.

It assumes only that the density has one mode above zero, or several that are not far apart. Points are spaced
evenly in the log of the count, and likewise towards any upper limit, so that both ends are summed exactly.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from jaxtyping import Float

from delayformula.support.arrays import Array

from ..maths import Maths

# The log density, up to a constant for each row, at counts that rise along the first axis.
Profile = Callable[[Float[Array, "points rows"]], Float[Array, "points rows"]]

NEGLIGIBLE = -1e30  # judged: the log of no weight, which stays finite in single precision
_LARGEST = 1e9  # judged: no row lacks more cases
_SHIFT = 2.0  # judged: added before a log is taken, which keeps the first few counts one apart
_SCANNED, _SCANS = 16, 3  # derived: each scan narrows a sharp peak's window 7.5 times, enough for a million
_DROP = 14.0  # derived: a window ends so many nats below its top, which leaves out under a millionth
_PANELS = 32  # judged: tests against brute force find errors of under a thousandth with so many
_BINS = 40  # derived: across ten sds, they add 1% to a draw's variance


def _spaced(low: Array, high: Array, most: Array, count: int, maths: Maths) -> Float[Array, "count rows"]:
    """From `low` to `high`, and not yet rounded."""
    xp, span = maths.xp, maths.xp.minimum(most, 10 * _LARGEST) + 2 * _SHIFT
    first, last = (xp.log((end + _SHIFT) / xp.maximum(span - _SHIFT - end, 1)) for end in (low, high))
    logits = first + (last - first) * np.linspace(0, 1, count)[1:-1, None]
    inside = xp.clip(span / (1 + xp.exp(-logits)) - _SHIFT, low, high)
    return xp.concatenate([low[None], inside, high[None]])


def window(profile: Profile, most: Array, maths: Maths, scans: int = _SCANS) -> Float[Array, "2 rows"]:
    """The least and the greatest count above zero that have any mass to speak of."""
    xp, index = maths.xp, np.arange(_SCANNED)[:, None]

    def narrow(ends: Array) -> Array:
        counts = xp.round(_spaced(ends[0], ends[1], most, _SCANNED, maths))
        logs = xp.nan_to_num(profile(counts), nan=NEGLIGIBLE, neginf=NEGLIGIBLE)
        is_kept = logs >= logs.max(0) - _DROP
        places = xp.where(is_kept, index, _SCANNED).min(0) - 1, xp.where(is_kept, index, 0).max(0) + 1
        return xp.take_along_axis(counts, xp.clip(xp.stack(places), 0, _SCANNED - 1), 0)

    return maths.repeat(scans, narrow, xp.stack([xp.minimum(most, 1), xp.minimum(most, _LARGEST)]))


def simpson(
    low: Array, high: Array, most: Array, panels: int, maths: Maths
) -> tuple[Float[Array, "nodes rows"], Float[Array, "nodes rows"]]:
    """Counts from `low`, which is the first, to `high`, and the weights with which they stand for them all.

    It is Simpson's rule for sums: a panel of 2s + 1 counts is read at its ends and its middle, and is exact
    for a cubic. A last count that fills no panel is read by itself.
    """
    xp, odd = maths.xp, (high - low) % 2
    edges = low + 2 * xp.round((_spaced(low, high - odd, most, panels + 1, maths) - low) / 2)
    half = edges[1:] / 2 - edges[:-1] / 2
    of_end = (half > 0) * (2 * half**2 + 1) / (6 * xp.maximum(half, 1))
    outer = xp.full_like(low[None], 0.5)
    of_edges = xp.concatenate([outer, of_end]) + xp.concatenate([of_end, outer])
    counts = xp.concatenate([edges, edges[:-1] + half, high[None]])
    return counts, xp.concatenate([of_edges, 2 * (half - of_end), odd[None]])


def log_of(weights: Array, maths: Maths) -> Array:
    """It stays finite where a weight is zero."""
    return maths.xp.where(weights > 0, maths.xp.log(weights + 1e-30), NEGLIGIBLE)


def nodes(
    profile: Profile, most: Float[Array, " rows"], maths: Maths
) -> tuple[Float[Array, "nodes rows"], Float[Array, "nodes rows"]]:
    """Counts from 0 to `most`, and the logs of their weights. Zero is read by itself."""
    low, high = window(profile, most, maths)
    counts, weights = simpson(low, high, most, _PANELS, maths)
    zero = 0 * counts[:1]
    return maths.xp.concatenate([zero, counts]), maths.xp.concatenate(
        [zero, log_of(weights * (most > 0), maths)]
    )


def draw(
    profile: Profile, most: Float[Array, " rows"], uniforms: Float[Array, "2 rows"], maths: Maths
) -> Float[Array, " rows"]:
    """One count for each row."""
    xp, scans = maths.xp, _SCANS
    if xp is np:  # no more than bring a bin down to one count
        scans = min(math.ceil(math.log(max(most.max() / _BINS, 1), (_SCANNED - 1) / 2)), _SCANS)
    low, high = window(profile, most, maths, scans)
    if xp is np and (width := (high - low).max()) < _BINS:  # a bin for each count
        edges = np.minimum(low + np.arange(width + 2)[:, None], high + 1)
    else:
        edges = xp.round(_spaced(low, high + 1, most + 1, _BINS + 1, maths))
    starts = xp.concatenate([0 * edges[:1], edges[:-1]])
    widths = xp.concatenate([1 + 0 * edges[:1], (edges[1:] - edges[:-1]) * (most > 0)])
    logs = profile(xp.minimum(starts + xp.floor(xp.maximum(widths - 1, 0) / 2), most))
    logs = xp.where(widths > 0, xp.nan_to_num(logs, nan=NEGLIGIBLE, neginf=NEGLIGIBLE), -xp.inf)
    masses = xp.cumsum(widths * xp.exp(logs - logs.max(0)), 0)
    chosen = (masses[:-1] <= uniforms[0] * masses[-1]).sum(0)[None]
    start, width = (xp.take_along_axis(each, chosen, 0)[0] for each in (starts, widths))
    return start + xp.floor(uniforms[1] * width)
