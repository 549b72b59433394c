import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from delayformula.language.design.interpolation import Cubic


@pytest.mark.parametrize("ends", ["natural", "periodic", "not-a-knot"])
@pytest.mark.parametrize("count", [4, 9])
def test_a_cubic_is_scipys(ends, count):
    rng = np.random.default_rng(count)
    knots, values = rng.uniform(0.1, 3, count).cumsum(), rng.normal(size=(count, 3))
    values[-1] = values[0]
    x = np.r_[knots, rng.uniform(knots[0], knots[-1], 50)]
    for order in range(3):
        expected = CubicSpline(knots, values, bc_type=ends)(x, order)
        np.testing.assert_allclose(Cubic(knots, values, ends)(x, order), expected, atol=1e-10)
