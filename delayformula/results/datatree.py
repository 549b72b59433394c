"""A fit laid out for ArviZ."""

from __future__ import annotations

from contextlib import suppress

import numpy as np
import xarray as xr

from delayformula.data.triangle.labelling import label, labelled_counts
from delayformula.errors import DataError
from delayformula.model.residuals import replicates_so_far

from . import quantities, summaries
from .parameters import log_priors, parameters
from .posterior import Posterior


def _derived(posterior: Posterior) -> dict[str, xr.DataArray]:
    """The expected totals; and each dispersion that has a formula, on the latest date."""
    prediction, data = posterior.prediction, posterior.spec.data
    found = {"expected": quantities.totals(posterior, "expected")}
    draws = {"chain": np.arange(prediction.chains), "draw": np.arange(posterior.settings.draws)}
    for name in [name for name in ("theta", "phi") if name in posterior.spec.formulas]:
        with suppress(DataError):  # a covariate need not cover report dates that are still to come
            values = prediction.by_chain(np.exp(prediction.latest(name)))
            after = {"modelled_delay": np.arange(values.shape[-1])} if name == "phi" else {}
            found[name] = label(
                data, values if after else values[..., 0], name, dict(after), before=dict(draws)
            )
    return found


def datatree(posterior: Posterior) -> xr.DataTree:
    """An observation is a row of the triangle. Its `counts` are those reported so far."""
    prediction, data = posterior.prediction, posterior.spec.data
    by_row = {
        "log_likelihood": prediction.label(prediction.log_likelihood(), "counts", np.nan),
        "posterior_predictive": prediction.label(replicates_so_far(prediction), "counts"),
        "observed_data": label(data, data.so_far.astype(np.int64), "counts", absent=0),
    }
    draws = parameters(prediction)
    if np.prod(by_row["observed_data"].shape[1:]) > posterior.spec.groups:  # some combinations are not groups
        names = [":".join(map(str, group)) for group in data.groups]
        chosen = {
            by: xr.DataArray(list(labels), {"group": names})
            for by, labels in zip(data.by, zip(*data.groups, strict=True), strict=True)
        }
        by_row = {name: values.sel(chosen).drop_vars(data.by) for name, values in by_row.items()}
    else:
        draws = draws.assign(_derived(posterior))
    groups = {name: values.to_dataset() for name, values in by_row.items()} | {
        "posterior": draws,
        "predictions": quantities.totals(posterior, "nowcast").to_dataset(),
        "constant_data": labelled_counts(data).to_dataset(name="counts_by_delay"),
    }
    for group, found in (("sample_stats", posterior.sample.stats), ("log_prior", log_priors(prediction))):
        if found:
            by_draw = {name: (summaries.DRAWS, prediction.by_chain(values)) for name, values in found.items()}
            groups[group] = xr.Dataset(by_draw, {dim: draws[dim] for dim in summaries.DRAWS})
    return xr.DataTree.from_dict(groups)
