"""The distribution of the von Mises–Fisher angle, against mpmath."""

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from differences import check_derivatives
from references import vmf_reference

import jaxcone
from jaxcone import vmf

CASES = [(0, 0, np.pi), (3, 0, np.pi), (3e3, 0, np.pi), (1e8, 0, np.pi), (17, 0.25, 1), (100, 2, 3)]


def test_the_cone_that_holds_most_draws_of_a_tight_distribution():
    assert vmf.angle_cdf(2.145966e-3, 3, 1e6) == pytest.approx(0.9, abs=1e-6)
    assert vmf.angle_quantile(0.9, 3, 1e6) == pytest.approx(2.145966e-3, rel=1e-6)


def test_rare_quantiles_are_not_the_mode(x64):
    level = 1 - 1e-7
    fishers = np.arccos(1 + np.log1p(level * np.expm1(-30)) / 15)
    assert vmf.angle_quantile(level, 3, 15.0) == pytest.approx(fishers, rel=1e-9)
    found = vmf.angle_quantile(1e-9, 100, 0.0, angle=3, inner_angle=0.5)
    assert float(
        vmf_reference.angle_distribution(100, 0, 0.5, 3, float(found))[0]
    ) == pytest.approx(1e-9, 1e-11, 0)
    assert (round(fishers, 4), round(float(found), 5)) == (1.6454, 0.98473)


@pytest.mark.slow
@pytest.mark.parametrize("dim", [2, 3, 19, 1000])
def test_both_tails_keep_their_relative_accuracy(dtype, dim):
    eps, (kappa, lo, hi) = float(np.finfo(dtype).eps), np.array(CASES, dtype).T
    levels = np.array([1e-25, 1e-6, 0.3, 0.5, 0.95, 1 - 4 * eps], dtype)[:, None]
    parameters = {"dim": dim, "concentration": kappa, "angle": hi, "inner_angle": lo}
    thetas = vmf.angle_quantile(levels, **parameters)
    found = thetas, vmf.angle_cdf(thetas, **parameters), vmf.angle_logpdf(thetas, **parameters)
    for level, *row in zip(levels[:, 0].tolist(), *(x.tolist() for x in found), strict=True):
        for (k, start, stop), theta, found_cdf, log_density in zip(CASES, *row, strict=True):
            assert start <= theta <= float(dtype(stop))
            if not start < theta < stop:
                # An edge is right only if the floats just inside it are already past the level.
                inside = theta * (1 + 16 * eps if theta == start else 1 - 16 * eps)
                tails = vmf_reference.angle_distribution(dim, k, start, stop, inside)
                assert tails[0] >= level if theta == start else tails[1] >= 1 - level
                continue
            below, above, exact = vmf_reference.angle_distribution(dim, k, start, stop, theta)
            # What the rounding of θ and of a logarithm alone would cost.
            tail, target = (below, level) if level <= 0.5 else (above, 1 - level)
            rounding = theta * mp.exp(exact)
            assert abs(tail - target) <= 16 * eps * (rounding + tail * (1 - mp.log(tail)))
            assert abs(found_cdf - below) <= 16 * eps * (rounding + below * (1 - mp.log(below)))
            sensitivity = theta * abs((dim - 2) / np.tan(theta) - k * np.sin(theta))
            assert abs(log_density - exact) <= 16 * eps * (abs(exact) + sensitivity + dim**0.5)


@pytest.mark.slow(most=1)
@pytest.mark.parametrize("dim", [2, 5])
def test_first_and_second_derivatives(dim, x64):
    def values(u, kappa, lo, hi):
        parameters = {"dim": dim, "concentration": kappa, "angle": hi, "inner_angle": lo}
        theta = lo + u * (hi - lo) / 2
        return (
            vmf.angle_cdf(theta, **parameters),
            vmf.angle_logpdf(theta, **parameters),
            vmf.angle_quantile(u, **parameters),
        )

    check_derivatives(
        values, np.array([[0.2, 0.7, 0.4], [1e-3, 2, 9], [0.1, 0.3, 0.01], [3, 1.2, 2]])
    )


@pytest.mark.slow(most=1)
@pytest.mark.parametrize("dim", [2, 3, 30])
def test_the_ends_of_every_range(dim):
    grid = np.meshgrid([0, 1], [0, 1, 1e30, np.inf], [0, 1], [1, np.pi], indexing="ij")
    u, kappa, lo, hi = (np.float32(x.ravel()) for x in grid)

    def values(u, kappa, lo, hi):
        parameters = {"dim": dim, "concentration": kappa, "angle": hi, "inner_angle": lo}
        theta = jnp.where(u == 0, lo, hi) + 0 * u
        found = vmf.angle_quantile(u, **parameters), vmf.angle_cdf(theta, **parameters)
        return sum(found).sum(), (*found, vmf.angle_logpdf(theta, **parameters))

    gradients, found = jax.jit(jax.grad(values, range(4), has_aux=True))(u, kappa, lo, hi)
    is_point = (kappa == np.inf) | (lo == hi)
    np.testing.assert_array_equal(found[0], np.where((u == 0) | is_point, lo, hi))
    np.testing.assert_array_equal(found[1], (u == 1) | is_point)
    assert not np.isnan(found[2]).any()
    assert all(np.isfinite(x).all() for x in gradients)
    flat = kappa == 0
    uniform = jaxcone.angle_logpdf(np.where(u == 0, lo, hi), dim, hi, inner_angle=lo)
    np.testing.assert_allclose(found[2][flat], uniform[flat], 1e-5, 1e-5)


@pytest.mark.slow(but="float32-3]", most=4)
@pytest.mark.parametrize("dim", [2, 3, 19, 1000])
def test_the_log_of_the_upper_tail_is_accurate_to_its_own_size(dtype, dim):
    assert vmf_reference.survival_errors(vmf.angle_logsf, dim, dtype).max() < 16


@pytest.mark.slow
def test_the_log_of_one_minus_the_cdf_would_fail_that():
    def naive(*arguments, **band):
        return jnp.log1p(-vmf.angle_cdf(*arguments, **band))

    assert not vmf_reference.survival_errors(naive, 3, np.float32).max() < 1000


@pytest.mark.slow
def test_the_log_tail_and_its_gradient_are_fishers_where_the_tail_underflows():
    theta = np.float32([1e-7, 10**-3.5, 0.01, 2])
    gradient = jax.vmap(jax.value_and_grad(lambda *x: vmf.angle_logsf(x[0], 3, x[1]), (0, 1)))
    value, (by_theta, by_kappa) = gradient(theta, np.full(4, 1e8, "f"))
    versine = 2 * np.sin(np.float64(theta) / 2) ** 2
    expected = -1e8 * versine, -1e8 * np.sin(np.float64(theta)), -versine
    np.testing.assert_allclose([value, by_theta, by_kappa], expected, 1e-5)
    outside = vmf.angle_logsf([0.5, 1, 2, 2.5], 3, 5.0, inner_angle=1, angle=2)
    assert outside.tolist() == [0, 0, -np.inf, -np.inf]
