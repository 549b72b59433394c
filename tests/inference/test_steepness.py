"""Where terms act both before and after the survivor link, the optimiser must not slide down its tail."""

import numpy as np
import pytest
from helpers import triangle
from scipy import special, stats

import delayformula as dl
from delayformula.api.wrapping import inner
from delayformula.inference.gaussian import Marginals, Quadratic, condition
from delayformula.inference.pilot import Pilot
from delayformula.inference.steepness import Steepness

FORMULAS = "y ~ 1", "delay ~ psi(d) + (1|t) + (1|d_band)"


def shifted_hazards(dates, delays, total, seed=0):
    """Each date shifts its logit hazards alike, as the survivor link does far out in its tail."""
    rng = np.random.default_rng(seed)
    hazards = special.expit(rng.normal(-1.5, 0.4, (dates, 1, 1)) + np.zeros(delays))
    counts = np.zeros((dates, 1, delays + 1), int)
    counts[..., -1] = rng.poisson(total, (dates, 1))
    for d in range(delays):
        counts[..., d] = rng.binomial(counts[..., -1], hazards[..., d])
        counts[..., -1] -= counts[..., d]
    return counts


def test_the_cost_is_the_slope_of_the_log_determinant_by_the_scale():
    spec = inner(dl.Model(*FORMULAS, data=triangle(shifted_hazards(30, 3, 60))))
    pilot = Pilot(spec, spec.layout)
    pilot.iterate(0.3)
    steepness, precisions = pilot.objective.steepness, pilot.precisions()
    named = {piece.block.name: piece.index for piece in spec.layout.pieces}
    shifts = np.isin(
        np.arange(spec.layout.size),
        np.r_[named["delay.(1|t).effect"].ravel(), named["delay.psi(d).start"][0]],
    )

    def root_at(log_scale):
        """With the likelihood's curvature as if those coefficients counted for more."""
        curvature = pilot.quadratic.curvature
        common, own = curvature.split(np.exp(log_scale * shifts))
        scales = np.outer(common, common), own[..., None] * common, own[..., None] * own[:, None]
        scaled = curvature._make(part * scale for part, scale in zip(curvature, scales, strict=True))
        return condition(spec.layout, Quadratic(scaled, pilot.mean), precisions)[1]

    below, above = (
        np.log(np.r_[root.common.diagonal(), root.own[0].diagonal()]).sum()
        for root in map(root_at, (-1e-3, 1e-3))
    )
    cost = steepness.cost(precisions, Marginals(root_at(0)), None)
    assert 5 < cost < 30 and cost == pytest.approx((below - above) / 2e-3, rel=1e-3)
    whole = root_at(0).colour(np.sqrt(len(shifts)) * np.eye(len(shifts)))
    assert steepness.cost(precisions, Marginals(root_at(0)), whole) == pytest.approx(0, abs=1e-6)


def test_its_gradient_is_that_of_the_log_slope_of_a_probit():
    """With one hazard for every cell, the weights do not matter."""
    spec = inner(
        dl.Model("y ~ 1", "delay ~ psi(d) + t + report_t:d", data=triangle(shifted_hazards(20, 1, 60)))
    )
    objective = Pilot(spec, spec.layout).objective
    (start,) = next(piece.index[0] for piece in spec.layout.pieces if piece.block.name.endswith("start"))
    point = objective.start()
    point[start] = -2

    def log_slope(z):
        return stats.norm.logpdf(z) - stats.norm.logcdf(z) - stats.norm.logsf(z)

    expected = (log_slope(-2 + 1e-5) - log_slope(-2 - 1e-5)) / 2e-5
    assert objective.expansion(point).by_steepness[start] == pytest.approx(expected, rel=1e-3)


def test_the_optimiser_stays_out_of_the_tail(monkeypatch):
    spec = inner(dl.Model(*FORMULAS, data=triangle(shifted_hazards(120, 3, 300))))
    index = next(piece.index for piece in spec.layout.pieces if piece.block.name.endswith("start"))

    def settled():
        pilot = Pilot(spec, spec.layout)
        pilot.iterate(0.3)
        return pilot.distance, pilot.point[index].item()

    distance, start = settled()
    assert distance < 0.3 and start > -3.5
    monkeypatch.setattr(Steepness, "cost", lambda *_: 0.0)
    distance, start = settled()
    assert distance > 2 and start < -5
