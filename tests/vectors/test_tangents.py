"""The exponential and logarithmic maps."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from differences import check_derivatives
from references import reference

from jaxcone import exp_map, log_map, slerp

BASE = np.float32([1, -2, 2])
UNIT = np.float64(BASE) / 3
ACROSS = np.eye(3) - np.outer(UNIT, UNIT)


@pytest.mark.slow(but="float32-3]", most=3)
@pytest.mark.parametrize("dim", [2, 3, 8, 40])
def test_both_are_within_a_few_eps_at_every_angle(dim, dtype):
    assert reference.map_errors(exp_map, log_map, dim, dtype).max() < 4


def test_the_usual_logarithm_and_a_nan_would_fail_that():
    def usual(x, y):
        x, y = (v / np.linalg.norm(v, axis=-1, keepdims=True) for v in (x, y))
        cos = np.clip((x * y).sum(-1, keepdims=True), -1, 1)
        return (y - cos * x) / np.sinc(np.arccos(cos) / np.pi)

    errors = reference.map_errors(lambda x, _: np.nan * x, usual, 3, np.float32)
    assert not (errors.max(1) < 1000).any()


@pytest.mark.slow(but="3]")
@pytest.mark.parametrize("dim", [3, 40])
def test_equal_and_opposite_directions(dim):
    x = np.random.default_rng(0).normal(size=(9, dim)).astype("f")
    assert not np.asarray(log_map(x, x)).any()
    np.testing.assert_allclose(exp_map(x, 0 * x), np.float64(reference.normalise(x)), 0, 3e-7)
    np.testing.assert_allclose(log_map(x, -x) / np.pi, slerp(x, -x, 0.5), 0, 3e-7)


def test_tiny_and_huge_tangents():
    tiny = np.float32([[1e-30, 0, 0]] * 9)
    np.testing.assert_allclose(log_map([0, 0, 1], exp_map([0, 0, 1], tiny)), tiny, 1e-6)
    huge = np.float32([[3e38, 3e38, -3e38], [1e20, 0, 0], [0, 0, 1e30]])
    np.testing.assert_allclose(np.linalg.norm(exp_map([0, 0, 1], huge), axis=-1), 1, 1e-6)


@pytest.mark.slow(but="exp", most=None)
@pytest.mark.parametrize("name", ["exp", "log"])
def test_first_and_second_derivatives_where_the_points_coincide(name):
    if name == "exp":
        function, point = lambda v: exp_map(BASE, v), np.zeros(3, "f")
        expected = ACROSS, -np.einsum("i,jk->ijk", UNIT, ACROSS)
    else:
        function, point = lambda y: log_map(BASE, y), BASE
        bend = np.einsum("ij,k->ijk", ACROSS, UNIT)
        expected = ACROSS / 3, -(bend + bend.swapaxes(1, 2)) / 9
    found = jax.jit(lambda x: (jax.jacrev(function)(x), jax.hessian(function)(x)))(point)
    for ours, exact in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours, exact, 0, 1e-6)


@pytest.mark.slow
def test_the_squared_distance_has_its_true_hessian_at_zero():
    hessian = jax.jit(jax.hessian(lambda x: jnp.square(log_map(x, BASE)).sum()))(BASE)
    np.testing.assert_allclose(hessian, 2 * ACROSS / 9, 0, 1e-6)


@pytest.mark.slow
def test_second_derivatives_on_both_sides_of_the_series(x64):
    steps = np.outer([0.49, 0.51, 0.54, 2.5], ACROSS[0] / np.linalg.norm(ACROSS[0]))
    points = np.asarray(exp_map(UNIT, steps))
    both = jax.jit(lambda x, v, y: (exp_map(x, v), log_map(x, y)))
    check_derivatives(both, (UNIT, steps, points), order=2)
