"""A user's own NumPyro run, taken in as if it were one of ours."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..design.given import block_draws, checked, site_shapes
from ..model.specification import Specification
from .sample import ADOPTED, Sample
from .settings import Settings


def adopt(spec: Specification, run: Any, seed: int) -> tuple[Settings, Sample]:
    """`run` is a dict of samples, or an MCMC that has been run."""
    is_mcmc = hasattr(run, "get_extra_fields")
    samples = run.get_samples(group_by_chain=True) if is_mcmc else run
    fields = run.get_extra_fields() if is_mcmc else {}
    names = samples if hasattr(samples, "keys") else {}
    shapes = site_shapes(spec.blocks, names)
    if "offset" in names:
        shapes["offset"] = spec.dates, spec.groups
    sites, (*chains, draws) = checked(samples, shapes)
    settings = Settings.checked(ADOPTED, seed, chains[0] if chains else 1, draws, also=ADOPTED)
    stats = {"diverging": np.asarray(fields["diverging"])} if "diverging" in fields else {}
    found = {block.name: block_draws(block, sites) for block in spec.blocks}
    return settings, Sample(found, stats, {}, sites.get("offset"))
