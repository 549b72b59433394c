"""What other series do to a nowcast once it has been pooled."""

from __future__ import annotations

import numpy as np

from delayformula.model.leading.lags import Relation
from delayformula.model.prediction import Prediction

from ..ahead.following import followed_nowcast
from ..ahead.rhythms import Totals


def informed(prediction: Prediction, recent: Totals) -> tuple[Totals, dict[str, Relation]]:
    """Within the whole, or drawn towards the series that it follows; and what was learned of those."""
    if prediction.spec.is_part:
        return np.minimum(recent, prediction.whole(prediction.recent_dates)), {}
    return followed_nowcast(prediction, recent) if prediction.spec.variables.inputs.followed else (recent, {})
