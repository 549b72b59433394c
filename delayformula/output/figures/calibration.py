"""The ranks of a simulation study."""

from __future__ import annotations

import numpy as np
import xarray as xr
from scipy.special import bdtrik

from delayformula.results.evaluate.calibration import SIMULATION

from .panels import BLUE, GREY, Groups, Panels, choose, finish, make_axes, set_title

_BINS, _IN_EACH = 10, 5  # judged: the most bins, and the fewest simulations that one should expect


def ranks(found: xr.Dataset, names: Groups, ax: Panels | None) -> Panels:
    """A histogram for each quantity. A simulation's levels are dependent, so together they count once."""
    every, count = list(map(str, found)), found.sizes[SIMULATION]
    chosen, bins = choose(every, names), int(np.clip(count // _IN_EACH, 2, _BINS))
    low, high = np.ceil(np.nan_to_num(bdtrik([0.025, 0.975], count, 1 / bins)))
    panels = make_axes(len(chosen), ax, share_y=True)
    for axes, i in zip(panels, chosen, strict=True):
        heights, edges = np.histogram(found[every[i]], bins, (0, 1))
        axes.axhspan(
            low, high, color=GREY, alpha=0.4, linewidth=0, label=" 95% range of a bar, if calibrated"
        )
        axes.stairs(heights * count / heights.sum(), edges, color=BLUE, linewidth=1.6, label=" ranks")
        axes.set_xlim(0, 1)
        set_title(axes, every[i])
    return finish(panels, "Share of the draws that lie below the truth", "Simulations")
