import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.linalg import block_diag

from delayformula.inference.arrow import Arrow
from delayformula.inference.gaussian import Marginals, Root
from delayformula.inference.nuts.conditional import Conditional


def example(common, groups, own):
    rng = np.random.default_rng(0)
    square = [rng.normal(size=(n, n)) for n in (common, *[own] * groups)]
    matrices = [a @ a.T + 9 * np.eye(len(a)) for a in square]
    arrow = Arrow(
        matrices[0], rng.normal(size=(groups, own, common)), np.array(matrices[1:]).reshape(groups, own, own)
    )
    dense = block_diag(arrow.common, *arrow.own) if common else block_diag(*arrow.own)
    dense[common:, :common] = arrow.cross.reshape(groups * own, common)
    dense[:common, common:] = dense[common:, :common].T
    return arrow, dense, rng.normal(size=(3, len(dense)))


@pytest.mark.parametrize("shape", [(3, 4, 2), (0, 2, 3), (4, 1, 0)])
def test_against_dense_algebra(shape):
    arrow, dense, vectors = example(*shape)
    root, covariance = Root.of(arrow), np.linalg.inv(dense)
    np.testing.assert_allclose(arrow.times(vectors[0]), dense @ vectors[0])
    np.testing.assert_allclose(root.solve(vectors[0]), covariance @ vectors[0])
    factor = root.colour(np.eye(len(dense)))
    np.testing.assert_allclose(factor.T @ factor, covariance, atol=1e-14)
    np.testing.assert_allclose(Marginals(root).variances, covariance.diagonal())
    np.testing.assert_allclose(
        Marginals(root).blocks(len(dense) - np.array([[2, 1]]))[0], covariance[-2:, -2:]
    )


@pytest.mark.usefixtures("double")
@pytest.mark.parametrize("shape", [(3, 4, 2), (0, 1, 5), (2, 9, 2)])
def test_hand_written_derivatives_match_jaxs_own(shape):
    arrow, dense, vectors = example(*shape)
    arrow.common[:] += 9 * np.eye(shape[0])
    dense[: shape[0], : shape[0]] = arrow.common
    order = np.roll(np.arange(len(dense)), -shape[0])  # the groups are eliminated first

    def plain(diagonal, linear, noise):
        matrix = dense + jnp.diag(diagonal)
        factor = jnp.linalg.cholesky(matrix[order][:, order])
        draw = jnp.linalg.solve(matrix, linear) + jnp.linalg.solve(factor.T, noise[order])[np.argsort(order)]
        return draw, -jnp.log(factor.diagonal()).sum()

    @jax.jit
    def expected():
        value, pull = jax.vjp(plain, *jnp.asarray(vectors))
        return *value, *pull((jnp.cos(vectors[0]), 1.0))

    *value, pull_back = Conditional(arrow)(*vectors[:, None])
    for ours, theirs in zip([*value, *pull_back(np.cos(vectors[:1]))], expected(), strict=True):
        np.testing.assert_allclose(ours[0], theirs, atol=1e-12)
