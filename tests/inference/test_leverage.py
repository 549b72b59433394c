import numpy as np
import pytest
from helpers import draw_counts, triangle

import delayformula as dl
from delayformula.inference.gaussian import Marginals, Quadratic, condition
from delayformula.inference.leverage import Leverage
from delayformula.inference.pilot import Pilot


@pytest.fixture(scope="module")
def pilot():
    walks = np.random.default_rng(0).normal(0, 0.1, (30, 3)).cumsum(0)
    data = triangle(draw_counts(9 + walks, theta=300.0, phi=1000.0))
    spec = dl.Model("y ~ region + rw(t, by=region)", data=data)._value
    pilot = Pilot(spec, spec.layout)
    pilot.iterate(0.1)
    return pilot


def test_the_leverages_give_the_slope_of_the_log_determinant(pilot):
    layout, objective = pilot.layout, pilot.objective
    is_theta, is_dispersion = (np.zeros(layout.size, bool) for _ in range(2))
    for piece in layout.pieces:
        is_theta[piece.index] = piece.block.name == "theta"
        is_dispersion[piece.index] = piece.block.name in ("theta", "phi")

    def at(shift):
        """With the dispersions held fixed, and the rest integrated out."""
        _, _, curvature, by_mean, _ = objective.expansion(pilot.mean + shift * is_theta)
        held = Quadratic(curvature.plus_diagonal(1e9 * is_dispersion), pilot.mean)
        return by_mean, condition(layout, held, pilot.precisions())[1]

    def log_volume(root):
        return np.log(root.common.diagonal()).sum() + np.log(root.own.diagonal(0, 1, 2)).sum()

    by_mean, root = at(0)
    slope = Leverage(objective, pilot.mean, by_mean, Marginals(root)).slope()
    assert not slope[~is_theta].any()
    assert slope.sum() == pytest.approx((log_volume(at(0.01)[1]) - log_volume(at(-0.01)[1])) / 0.02, rel=0.05)


def test_nothing_is_left_beyond_offsets_with_the_posteriors_covariance(pilot):
    size = pilot.layout.size
    offsets = pilot.root.colour(np.sqrt(size) * np.eye(size))
    leverage = Leverage(pilot.objective, pilot.point, pilot._by_mean, pilot.marginals)
    assert (leverage._weights * leverage._variances).min() > 0.01
    np.testing.assert_allclose(leverage.slope(offsets), leverage.slope(), atol=1e-9)
