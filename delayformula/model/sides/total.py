"""``y ~``: the log mean of the total."""

from __future__ import annotations

import numpy as np

from ...design.block import Level
from ..setting import Setting
from .side import Built, Side


class Total(Side):
    """The user may give this side any name that another does not have."""

    name, symbol, needs = "y", "log λ_tg", ("reporting",)
    has_light_tails = True

    def level(self, setting: Setting, built: Built) -> Level:
        """Centred on the typical count of the older dates."""
        dates = setting.dates
        older = setting.rows.so_far.reshape(dates, -1)[
            : max(dates - setting.data.max_delay, (dates + 1) // 2)
        ]
        level = np.log((older.sum(0) + 0.5) / len(older)).mean()
        if setting.likelihood.link == "log":
            level -= np.log(setting.delays + 1)
        if "reporting" in built:
            prior = built["reporting"][0].blocks[0].priors[0]
            level += np.logaddexp(0, -prior.coefficient(np.asarray(prior.typical)).mean())
        return float(level), 1.5
