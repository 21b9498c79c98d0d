"""The map from the unit cube."""

import itertools

import jax
import jax.numpy as jnp
import laws
import numpy as np
import pytest
from differences import check_derivatives
from references import reference
from scipy.stats import qmc

import jaxcone


def make_axis(dim, dtype=np.float32):
    return np.random.default_rng(dim).normal(size=dim).astype(dtype)


@pytest.mark.slow(but="3-float32")
@pytest.mark.parametrize(
    ("dim", "dtype"),
    [(2, np.float32), (3, np.float32), (4, np.float64), (7, np.float64), (200, np.float32)],
    indirect=["dtype"],
)
def test_uniform_points_give_the_uniform_law(dim, dtype):
    u = np.random.default_rng(0).uniform(size=(10_000, dim - 1)).astype(dtype)
    for lo, hi in np.array([(0, 0.8), (1.2, 2.5)], dtype):
        x = jaxcone.cone_from_uniform(u, make_axis(dim, dtype), hi, inner_angle=lo)
        laws.assert_uniform_in_cone(x, make_axis(dim, dtype), lo, hi)


@pytest.mark.slow(most=1)
@pytest.mark.parametrize("dim", [2, 3, 6])
def test_the_jacobian_is_the_area_everywhere(dim, x64):
    def point(u, axis, lo, hi):
        return jaxcone.cone_from_uniform(u, axis, hi, inner_angle=lo)

    u, axis = np.random.default_rng(0).uniform(size=(20, dim - 1)), make_axis(dim, float)
    jacobians = np.asarray(jax.jit(jax.vmap(jax.jacfwd(lambda u: point(u, axis, 0.3, 2.0))))(u))
    log_volume = np.linalg.slogdet(jacobians.transpose(0, 2, 1) @ jacobians)[1] / 2
    log_area = float(reference.log_fraction(dim, 0.3, 2.0)) + float(jaxcone.log_sphere_area(dim))
    np.testing.assert_allclose(log_volume, log_area, atol=1e-9)
    if dim == 6:
        check_derivatives(point, (u, axis, 0.3, 2.0), order=1, step=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("dim", [2, 6])
def test_the_boundary_of_the_cube(dim):
    u = np.float32(list(itertools.product([0, 0.5, 1], repeat=dim - 1)))[:, None]
    axis, angles = make_axis(dim), np.float32([0, 1, np.pi])
    x, pullback = jax.vjp(jax.jit(jaxcone.cone_from_uniform), u, axis, angles)
    np.testing.assert_allclose(np.linalg.norm(x, axis=-1), 1, atol=1e-6)
    assert jaxcone.contains(x, axis, angles).all()
    assert all(jnp.isfinite(gradient).all() for gradient in pullback(jnp.ones_like(x)))


@pytest.mark.slow
@pytest.mark.parametrize("dim", [3, 8])
def test_sobol_points_integrate_far_better_than_random_ones(dim):
    axis, w = make_axis(dim), np.linspace(-1, 2, dim)
    exact = float(reference.mean_cosine(dim, 0, 1)) * (w @ axis) / np.linalg.norm(axis)

    def error(points):
        estimates = (np.float64(jaxcone.cone_from_uniform(points, axis, 1.0)) @ w).mean(-1)
        return np.sqrt(((estimates - exact) ** 2).mean())

    sobol = np.stack([qmc.Sobol(dim - 1, rng=seed).random(4096) for seed in range(20)])
    assert error(sobol) < error(np.random.default_rng(0).uniform(size=sobol.shape)) / 5
