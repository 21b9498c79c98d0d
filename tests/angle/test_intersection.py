"""The area that two caps share."""

import itertools

import jax
import numpy as np
import pytest
import statistical
from differences import check_derivatives
from references import reference

import jaxcone
from jaxcone import log_intersection_fraction

GRID = np.array(list(itertools.product([0, 0.3, 1, np.pi / 2, 2.05, 2.9, np.pi], repeat=3))).T


@pytest.mark.slow(most=1)
@pytest.mark.parametrize("dim", [3, 10**4])
def test_against_mpmath(dim, dtype):
    cases = reference.intersection_cases(dim, dtype)
    tolerance = 2e-5 if dtype == np.float32 else 1e-11
    for value, case in zip(log_intersection_fraction(dim, *cases.T).tolist(), cases, strict=True):
        exact = reference.log_intersection(dim, *case.tolist())
        assert abs(value - exact) <= tolerance * (1 + abs(exact)), case


@pytest.mark.slow
def test_arcs_in_two_dimensions(x64):
    a, b, apart = GRID
    overlaps = (np.minimum(a, c + b) - np.maximum(-a, c - b) for c in (apart, apart - 2 * np.pi))
    expected = sum(np.maximum(overlap, 0) for overlap in overlaps) / (2 * np.pi)
    np.testing.assert_allclose(np.exp(log_intersection_fraction(2, *GRID)), expected, atol=1e-13)


@pytest.mark.slow
def test_gauss_bonnet_in_three_dimensions(x64):
    a, b, apart = angles = np.random.default_rng(0).uniform(0, np.pi, (3, 300))

    def corner(x, y, opposite):
        cosine = (np.cos(opposite) - np.cos(x) * np.cos(y)) / (np.sin(x) * np.sin(y))
        return np.arccos(np.clip(cosine, -1, 1))

    turning = (
        corner(a, b, apart) + np.cos(a) * corner(a, apart, b) + np.cos(b) * corner(b, apart, a)
    )
    expected = np.where(
        a + b + apart > 2 * np.pi, -(np.cos(a) + np.cos(b)) / 2, (np.pi - turning) / (2 * np.pi)
    )
    np.testing.assert_allclose(np.exp(log_intersection_fraction(3, *angles)), expected, atol=1e-11)


@pytest.mark.slow
def test_against_monte_carlo():
    x = np.random.default_rng(0).normal(size=(100_000, 12))
    x /= np.linalg.norm(x, axis=-1, keepdims=True)
    for a, b, apart in [(1.2, 1.4, 0.9), (2, 1.3, 2.5), (2, 2.2, 3)]:
        inside = (x[:, 0] > np.cos(a)) & (x[:, :2] @ [np.cos(apart), np.sin(apart)] > np.cos(b))
        statistical.assert_mean(inside, np.exp(log_intersection_fraction(12, a, b, apart)))


@pytest.mark.slow
@pytest.mark.parametrize("dim", [2000])
def test_nested_disjoint_and_degenerate_caps(dim):
    a, b, apart = grid = np.float32(GRID)
    value, pullback = jax.vjp(jax.jit(lambda x: log_intersection_fraction(dim, *x)), grid)
    value, smaller = np.asarray(value), np.asarray(jaxcone.log_cone_fraction(dim, np.minimum(a, b)))
    nested = (apart <= abs(a - b)) | (np.maximum(a, b) >= np.float32(np.pi))
    np.testing.assert_allclose(value[nested], smaller[nested], rtol=1e-5, atol=1e-6)
    assert (value[apart > a + b] == -np.inf).all()
    assert not np.isnan(value).any()
    assert np.isfinite(pullback(np.ones_like(value))[0]).all()


@pytest.mark.slow
@pytest.mark.parametrize(("dim", "order"), [(9, 2), (2, 1)])
def test_derivatives(dim, order, x64):
    cases = np.array([(1, 1.2, 0.7), (2, 0.9, 1.6), (2.5, 2, 2.9), (0.3, 1, 0.2), (2.4, 2.1, 1)]).T

    check_derivatives(lambda cases: log_intersection_fraction(dim, *cases), [cases], order)
