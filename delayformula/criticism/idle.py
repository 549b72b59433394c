"""Terms that do nothing."""

from __future__ import annotations

from collections.abc import Iterator

from ..model.sides.registry import SIDES
from ..results.posterior import Posterior
from ..results.terms import contribution

_SMALL = 0.1  # of a large effect on that side


def idle_terms(posterior: Posterior) -> Iterator[str]:
    """Those that are small, and whose coefficients lie no further from zero than noise would put them.

    Noise alone gives squared z scores that add up to the degrees of freedom. As in AIC, a term earns its
    place with twice that.
    """
    spec, draws, mean = posterior.spec, posterior.sample.draws, posterior.prediction.at_mean()
    for role in spec.formulas:
        for term in spec.terms[role]:
            if not term.blocks or term.label == "Intercept" or "psi" in term.provides:
                continue
            own = [draws[block.name].coefficients for block in term.blocks]
            if not term.is_curve and own[0].shape[1] > 1:  # the levels' mean is the intercept's affair
                own = [each - each.mean(1, keepdims=True) for each in own]
            signal = sum((each.mean(0) ** 2 / (each.var(0) + 1e-300)).sum() for each in own)
            noise = sum(posterior.degrees_of_freedom[block.name] for block in term.blocks)
            if signal < 2 * noise and contribution(mean, role, term).std() < _SMALL * SIDES[role].effect_size:
                yield f"{spec.name(role)}.{term.label}"
