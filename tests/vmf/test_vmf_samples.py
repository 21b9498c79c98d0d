"""The distribution of von Mises–Fisher samples, and their gradients."""

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
import statistical
from differences import check_derivatives
from jax.test_util import check_grads
from references import reference, vmf_reference
from scipy import stats

import jaxcone
from jaxcone import vmf
from jaxcone._angle.fits import Dim
from jaxcone._math.random import open_stream
from jaxcone._vectors.cone import Angles
from jaxcone.vmf import choose_distribution

KEY = jax.random.key(14)


def draw_angles(dim, kappa, lo, hi, count):
    """The sampler's angles, without the cost of its vectors, and the levels behind them."""
    distribution = choose_distribution(
        dim, kappa[None], None if lo is None else Angles(lo[None], hi[None])
    )
    stream = open_stream(KEY, (count, len(kappa)))
    level = stream.level(kappa.dtype).below
    return distribution.draw(distribution.precompute(Dim(dim)), stream).angle, level


@pytest.mark.slow(but=r"float32-(2|3)\]", most=3)
@pytest.mark.parametrize("dim", [2, 3, 4, 18, 19, 1000, 10**5])
def test_each_angle_is_the_quantile_of_its_level(dtype, dim):
    cases, eps = vmf_reference.cases(dtype), np.finfo(dtype).eps
    thetas, levels = np.float64(jax.jit(draw_angles, static_argnums=(0, 4))(dim, *cases, 4000))
    for case, theta, level in zip(cases.T, thetas.T, levels.T, strict=True):
        cdf, rounding = vmf_reference.angle_cdf(dim, *case), 16 * eps * theta.max()
        assert (cdf(theta - rounding) - level).max() < 2e-6, case
        assert (level - cdf(theta + rounding)).max() < 2e-6, case


WHOLE_SPHERE = np.float32([*vmf_reference.CONCENTRATIONS, 1, 7, 40, 400])


@pytest.mark.slow(but=r"float32-16\]", most=2)
@pytest.mark.parametrize("dim", [2, 4, 5, 8, 9, 12, 16, 19, 1000, 10**5])
def test_on_the_whole_sphere_too_with_the_derivative_of_the_tabulated_draw(dtype, dim):
    kappas, eps = WHOLE_SPHERE.astype(dtype), np.finfo(dtype).eps

    @jax.jit
    def probe(*ends):
        return jax.jvp(lambda k: draw_angles(dim, k, *ends, 4000), (kappas,), (0 * kappas + 1,))

    (thetas, levels), (derivatives, _) = probe(None, None)
    for kappa, theta, level in zip(kappas, np.float64(thetas).T, np.float64(levels).T, strict=True):
        cdf, rounding = vmf_reference.angle_cdf(dim, kappa), 16 * eps * theta.max()
        assert (cdf(theta - rounding) - level).max() < 2e-6, kappa
        assert (level - cdf(theta + rounding)).max() < 2e-6, kappa
    (by_table, _), (table_derivatives, _) = probe(0 * kappas, 0 * kappas + dtype(np.pi))
    bulk = np.asarray(abs(levels - 0.5) < 0.49)
    np.testing.assert_allclose(thetas[bulk], by_table[bulk], 128 * eps)
    np.testing.assert_allclose(derivatives[bulk], table_derivatives[bulk], eps**0.5)


@pytest.mark.slow(keep="float64-2")
@pytest.mark.parametrize("dim", [2, 4, 9, 16, 1000])
def test_the_rarest_levels_on_the_whole_sphere(dtype, dim):
    width, kappas = np.finfo(dtype).bits, np.array([0, 3, 100, 1e5], dtype)[:, None]
    bits = np.array([0, 2**8, 2**20, ~(2**20), ~(2**8), -1], f"int{width}").view(f"uint{width}")
    stream = open_stream(KEY, (1, len(bits)))._replace(drawn=bits[None])
    thetas = np.asarray(choose_distribution(dim, kappas, None).draw(Dim(dim), stream).angle)
    tails = np.minimum(*stream.level(dtype))[0]
    for kappa, row in zip(kappas.ravel().tolist(), thetas.tolist(), strict=True):
        whole, slack = (
            vmf_reference.moments(dim, kappa).log_normalizer,
            32 * float(np.finfo(dtype).eps),
        )
        for theta, tail, lower in zip(row, tails, [True] * 3 + [False] * 3, strict=True):
            ends = theta * (1 - slack), min(theta * (1 + slack), np.pi)
            parts = [(0, end) if lower else (end, np.pi) for end in ends]
            logs = [
                vmf_reference.moments(dim, kappa, *x).log_normalizer if x[0] < x[1] else -np.inf
                for x in parts
            ]
            # In float64, the log of 2⁻⁶³ would itself be out by half the slack.
            assert min(logs) <= whole + mp.log(float(tail)) <= max(logs), (kappa, theta)


@pytest.mark.slow
@pytest.mark.parametrize("dim", [2, 5, 16, 1000])
def test_on_the_whole_sphere_the_gradient_is_unbiased_and_finite_at_the_ends(dim):
    axis, kappas = np.eye(dim, dtype="f")[0], np.float32([0, 0.3, 17, 3e3, 1e-30, 1e30, np.inf])

    def cosines(kappas):
        return vmf.sample(KEY, axis, kappas, (5000, len(kappas)))[..., 0]

    values, derivatives = jax.jit(lambda k: jax.jvp(cosines, (k,), (jnp.ones_like(k),)))(kappas)
    for kappa, derivative in zip(kappas[:4].tolist(), np.asarray(derivatives).T, strict=False):
        statistical.assert_mean(
            derivative, float(vmf_reference.moments(dim, kappa).variance), label=kappa
        )
    assert np.isfinite(derivatives).all()
    np.testing.assert_allclose(values[:, -2:], 1, 1e-6)
    assert not derivatives[:, -1].any()


def assert_von_mises_fisher(x, axis, *case):
    eps, (theta, tangent) = np.finfo(x.dtype).eps, reference.split(x, axis)
    assert abs(np.linalg.norm(np.float64(x), axis=-1) - 1).max() <= 8 * eps
    statistical.assert_follows(theta, vmf_reference.angle_cdf(len(axis), *case), 4 * eps, case)
    return theta, tangent


@pytest.mark.slow(most=1)
@pytest.mark.parametrize("dim", [2, 3, 5, 200])
def test_the_distribution_about_coordinate_axes_and_others(dtype, dim):
    kappa, lo, hi = cases = vmf_reference.cases(dtype)
    draw = jax.jit(
        lambda axis: vmf.sample(KEY, axis, kappa, (2000, len(hi)), angle=hi, inner_angle=lo)
    )
    first, last = np.eye(dim, dtype=dtype)[[0, -1]]
    for axis in (first, last, -last, np.random.default_rng(0).normal(size=dim).astype(dtype)):
        x = draw(axis)
        assert jaxcone.contains(x, axis, hi, inner_angle=lo).all()
        for rows, case in zip(np.asarray(x).swapaxes(0, 1), cases.T, strict=True):
            theta, tangent = assert_von_mises_fisher(rows, axis, *case)
            if case[0] == 3 and case[2] > 1.4:
                statistical.assert_uniform_tangent(tangent, axis, theta)


@pytest.mark.slow
def test_the_distribution_in_a_hundred_thousand_dimensions(dtype):
    axis = np.random.default_rng(0).normal(size=10**5).astype(dtype)
    for kappa in (1e-4, 1e5, 1e8):
        assert_von_mises_fisher(vmf.sample(KEY, axis, kappa, 200), axis, kappa)


@pytest.mark.slow(but="5")
@pytest.mark.parametrize("dim", [2, 3, 5, 64])
def test_against_scipy_and_a_wrong_concentration(dim):
    axis = np.float64(reference.normalise(np.arange(1, dim + 1)))
    for kappa in (0.5, 10.0, 3000.0):
        peer = stats.vonmises_fisher(axis, kappa, seed=dim).rvs(20_000)
        x = np.asarray(vmf.sample(KEY, axis, kappa, 20_000))
        statistical.assert_same_distribution(
            reference.split(x, axis)[0], reference.split(peer, axis)[0]
        )
        statistical.assert_same_distribution(x[:, 0], peer[:, 0])
    wrong = vmf.sample(KEY, axis, 1.25 * kappa, 20_000)
    with pytest.raises(AssertionError, match="distribution"):
        assert_von_mises_fisher(wrong, axis, kappa)
    with pytest.raises(AssertionError, match="two-sample"):
        statistical.assert_same_distribution(
            reference.split(wrong, axis)[0], reference.split(peer, axis)[0]
        )


@pytest.mark.slow
@pytest.mark.parametrize("dim", [2, 3, 7, 40])
def test_at_concentration_zero_it_is_the_uniform_cone_in_value_and_gradient(dim):
    _, lo, hi = statistical.cones(dim, np.float32)
    lo, hi = (np.append(ends, np.float32(more)) for ends, more in ((lo, [0, 1]), (hi, [0, 1])))
    axis, shape = np.ones(dim, "f"), (50, len(hi))

    def probe(draw):
        return jax.jit(lambda *ends: jax.jvp(draw, ends, (np.minimum(lo, 1), 0 * hi + 2)))(lo, hi)

    soft = probe(lambda lo, hi: vmf.sample(KEY, axis, 0.0, shape, angle=hi, inner_angle=lo))
    hard = probe(lambda lo, hi: jaxcone.sample_cone(KEY, axis, hi, shape, inner_angle=lo))
    np.testing.assert_allclose(soft[0], hard[0], atol=2e-6)
    np.testing.assert_allclose(soft[1], hard[1], atol=2e-4)


@pytest.mark.slow(most=1)
@pytest.mark.parametrize("dim", [2, 3, 4, 19, 1000, 10**5])
def test_the_derivative_of_the_mean_cosine_is_its_variance(dtype, dim):
    kappa, lo, hi = cases = vmf_reference.cases(dtype)

    @jax.jit
    def derivatives(kappa):
        def cosine(kappa):
            return jnp.cos(draw_angles(dim, kappa, lo, hi, 20_000)[0])

        return jax.jvp(cosine, (kappa,), (jnp.ones_like(kappa),))[1]

    for derivative, case in zip(np.asarray(derivatives(kappa)).T, cases.T.tolist(), strict=True):
        variance = float(vmf_reference.moments(dim, *case[:2], min(case[2], np.pi)).variance)
        statistical.assert_mean(derivative / variance, 1, label=case)
        assert derivative.min() >= 0


@pytest.mark.slow
@pytest.mark.parametrize("dim", [2, 3, 6])
def test_gradients_in_the_axis_and_angles_are_unbiased(dim):
    count, axis = 100_000, np.eye(dim, dtype="f")[0]

    def moved(axis, lo, hi):
        return vmf.sample(KEY, axis, 2.0, count, angle=hi, inner_angle=lo)

    by_axis, by_lo, by_hi = jax.jit(jax.jacfwd(moved, (0, 1, 2)))(axis, 0.4, 2.0)

    def mean(lo, hi):
        return float(vmf_reference.moments(dim, 2, lo, hi).mean_cosine)

    statistical.assert_mean(by_axis, mean(0.4, 2) * np.diag(1 - axis), 1e-6)
    statistical.assert_mean(by_lo, axis * (mean(0.4001, 2) - mean(0.3999, 2)) / 2e-4)
    statistical.assert_mean(by_hi, axis * (mean(0.4, 2.0001) - mean(0.4, 1.9999)) / 2e-4)


@pytest.mark.slow
@pytest.mark.parametrize("dim", [3, 2, 30])
def test_samples_pass_check_grads(dim, x64):
    def draw(axis, kappa, lo, hi):
        return vmf.sample(KEY, axis, kappa, (5, 4), angle=hi, inner_angle=lo)

    axis = np.random.default_rng(0).normal(size=dim)
    case = np.array([[1e-3, 2, 40, 300], [0.1, 0.3, 0.01, 2], [3, 1.2, 3, 2.5]])
    check_grads(jax.jit(draw), (axis, *case), order=1, eps=1e-6)
    check_derivatives(draw, (axis, *case))
    check_derivatives(lambda *parameters: vmf.sample(KEY, *parameters, (5, 4)), (axis, case[0]))


@pytest.mark.slow(most=1)
@pytest.mark.parametrize("dim", [2, 3, 4, 30])
def test_the_ends_of_every_range_give_members_and_finite_gradients(dtype, dim):
    cones = [(0, 0), (0, 1e-30), (1e-30, 1e-30), (1, 1), (np.pi, np.pi), (3, np.pi), (0, np.pi)]
    kappa, lo, hi = np.array([(k, *cone) for k in (0, 1e-30, 1, 1e30) for cone in cones], dtype).T
    axis = np.eye(dim, dtype=dtype)[-1]

    def draw(axis, kappa, lo, hi):
        x = vmf.sample(KEY, axis, kappa, (100, len(hi)), angle=hi, inner_angle=lo)
        return jnp.sin(x).mean(), x

    gradients, x = jax.jit(jax.grad(draw, (0, 1, 2, 3), has_aux=True))(axis, kappa, lo, hi)
    assert jaxcone.contains(x, axis, hi, inner_angle=lo).all()
    assert all(np.isfinite(gradient).all() for gradient in gradients)
