"""Try everything, and keep what stands out once the stronger findings are allowed for."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from delayformula.errors import FitError
from delayformula.model.prediction import Prediction
from delayformula.model.residuals import completed
from delayformula.support.runtime import serial_blas

from ..effects import contribution
from ..posterior import Posterior
from .evidence import Evidence, Joint
from .finding import Finding
from .noise import noise_findings
from .trials import Trial, trials
from .words import Describer, tried

# judged: the most that a true model may have, by Markov's inequality; in practice it has fewer
_FALSE_ALARMS = 0.1
_NEARLY = 0.85  # judged: of the best evidence; a simpler term that has this much is preferred
_LEFT = 0.2  # judged: of its own evidence; a term left with less by stronger ones was their echo
_MOST = 5  # judged: findings
_SMALL = 0.1  # judged: of a large effect on that side


def idle_terms(posterior: Posterior) -> Iterator[str]:
    """Those that are small, and whose coefficients lie no further from zero than noise would put them.

    Noise alone gives squared z scores that add up to the degrees of freedom. As in AIC, a term earns its
    place with twice that.
    """
    spec, draws, mean = posterior.spec, posterior.sample.draws, posterior.fitted.at_mean()
    for role in spec.formulas:
        for term in spec.terms[role]:
            if not term.blocks or term.label == "Intercept" or "psi" in term.provides:
                continue
            own = [draws[block.name].coefficients for block in term.blocks]
            if not term.is_curve and own[0].shape[1] > 1:  # the levels' mean is the intercept's affair
                own = [each - each.mean(1, keepdims=True) for each in own]
            signal = sum((each.mean(0) ** 2 / (each.var(0) + 1e-300)).sum() for each in own)
            noise = sum(posterior.degrees_of_freedom[block.name] for block in term.blocks)
            if (
                signal < 2 * noise
                and contribution(mean, role, term).std() < _SMALL * spec.sides[role].effect_size
            ):
                yield f"{spec.name(role)}.{term.label}"


class Account(NamedTuple):
    """What `Fit.check` found."""

    findings: list[Finding]  # the strongest first
    tried: list[Finding]  # everything, each against the model alone
    idle: list[str]


def _simplest(found: list[Evidence]) -> Evidence:
    """Far from the fit the approximation is rough, and a flexible term gains by following its error."""
    best, *others = sorted(found, key=lambda each: -each.strength)
    enough = _NEARLY * best.strength
    for each in others:
        if each.strength >= enough and 2 * each.trial.term.size <= best.trial.term.size:
            best = each
    return best


def _must_wait(one: Trial, chosen: Trial) -> bool:
    """If the two changes could not both be made; or if the one is of a dispersion whose mean is at fault."""
    a, b = ({each.candidate.removed, each.term.label, each.term.includes} - {None} for each in (one, chosen))
    roles = one.candidate.role, chosen.candidate.role
    return roles in (("theta", "y"), ("phi", "delay")) or (roles[0] == roles[1] and bool(a & b))


def _in_turn(joint: Joint, found: list[Evidence], threshold: float) -> list[Evidence]:
    """Forward selection, so that one cause is not reported again under other names."""
    chosen: list[Evidence] = []
    least = {each.trial: max(threshold, _LEFT * each.log_bayes_factor) for each in found}
    while found := [each for each in found if each.log_bayes_factor > least[each.trial]]:
        chosen.append(best := _simplest(found))
        others = [each.trial for each in found if not _must_wait(each.trial, best.trial)]
        # Too small a k is a fault of its own, even if another term would hide it.
        rivals = [each for each in found if each.trial in others and each.trial.candidate.widens]
        rivals = [each for each in rivals if each.strength >= _NEARLY * best.strength]
        if rivals:
            chosen.append(rival := _simplest(rivals))
            others = [each for each in others if not _must_wait(each, rival.trial)]
        if not others or len(chosen) >= _MOST:
            break
        joint.accept(best)
        found = joint.weigh(others)
    return chosen


def _ranked(terms: list[Finding], noise: list[Finding]) -> list[Finding]:
    """The terms keep their order. A change is suggested once."""
    ranked = list(terms)
    for finding in sorted(noise, key=lambda each: -each.evidence):
        is_same = [finding.change is not None and each.change == finding.change for each in ranked]
        places = (i for i, each in enumerate(ranked) if is_same[i] or each.strength < finding.strength)
        place = next(places, len(ranked))
        ranked = [
            *ranked[:place],
            finding,
            *(each for each, same in zip(ranked[place:], is_same[place:], strict=True) if not same),
        ]
    last = next((i for i, each in enumerate(ranked) if each.hides_others), _MOST)
    return [each for i, each in enumerate(ranked) if i <= last or each.hides_others][:_MOST]


def _account(prediction: Prediction) -> tuple[list[Finding], list[Finding]]:
    mean, every = prediction.at_mean(), trials(prediction.spec)
    joint, noise = Joint(prediction, every), noise_findings(completed(prediction, 0))
    found = joint.weigh(every)
    looked = sorted([*(tried(each, mean) for each in found), *noise], key=lambda each: -each.evidence)
    threshold = math.log(len(looked) / _FALSE_ALARMS)
    terms = list(map(Describer(mean), _in_turn(joint, found, threshold)))
    return _ranked(terms, [each for each in noise if each.evidence > threshold]), looked


def account(posterior: Posterior) -> Account:
    """See `Fit.check`."""
    try:
        with serial_blas, np.errstate(all="ignore"):
            return Account(*_account(posterior.fitted), list(idle_terms(posterior)))
    except np.linalg.LinAlgError as error:
        raise FitError(
            "The draws lie too far from any mode of the model for it to be checked. "
            "See fit.diagnostics(), and fit it again."
        ) from error
