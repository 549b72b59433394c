"""A fit laid out for ArviZ."""

from __future__ import annotations

import numpy as np
import xarray as xr

from ..triangle.labelling import labelled_counts
from . import quantities, summaries
from .parameters import parameters
from .posterior import Posterior


def datatree(posterior: Posterior) -> xr.DataTree:
    """The fit laid out for ArviZ, with a log likelihood for each row of the triangle."""
    prediction, data = posterior.prediction, posterior.spec.data
    draws = parameters(prediction).assign(expected=quantities.expected(posterior))
    pointwise = prediction.label(prediction.log_likelihood(), "counts", np.nan)
    if np.prod(pointwise.shape[3:]) > posterior.spec.groups:  # some combinations of labels are not groups
        flat = pointwise.stack(group=data.by).dropna("group")
        pointwise = flat.drop_vars(["group", *data.by]).assign_coords(
            group=[":".join(map(str, g)) for g in data.groups]
        )
        draws = draws.drop_vars("expected")
    groups = {
        "posterior": draws,
        "log_likelihood": pointwise.to_dataset(),
        "predictions": quantities.nowcast(posterior).to_dataset(),
        "observed_data": labelled_counts(data).to_dataset(name="counts"),
    }
    if posterior.sample.stats:
        stats = {
            name: (summaries.DRAWS, prediction.by_chain(values))
            for name, values in posterior.sample.stats.items()
        }
        groups["sample_stats"] = xr.Dataset(stats, {dim: draws[dim] for dim in summaries.DRAWS})
    return xr.DataTree.from_dict(groups)
