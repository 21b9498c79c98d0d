"""The von Mises–Fisher density, its moments and its divergence, against mpmath."""

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from differences import check_derivatives
from references import vmf_reference
from scipy import stats

import jaxcone
from jaxcone import vmf

MOMENTS = vmf.log_normalizer, vmf.mean_cosine, vmf.entropy


@pytest.mark.any_jax
def test_the_reference_agrees_with_bessel_functions():
    for dim, kappa in [(2, 1e-4), (3, 17), (512, 10), (1000, 1e8)]:
        order, moments = mp.mpf(dim) / 2 - 1, vmf_reference.moments(dim, kappa)
        bessel = mp.besseli(order, kappa)
        log_z = mp.log((2 * mp.pi) ** (order + 1) * bessel / mp.mpf(kappa) ** order)
        assert abs(moments.log_normalizer - log_z) < 1e-25
        assert abs(moments.mean_cosine / (mp.besseli(order + 1, kappa) / bessel) - 1) < 1e-25


@pytest.mark.slow(but=r"float32-1000\]", most=2)
@pytest.mark.parametrize("dim", [2, 3, 4, 18, 19, 1000, 10**5])
def test_within_16_units_of_mpmath(dtype, dim):
    for function in MOMENTS:
        assert all(x <= 16 for x in vmf_reference.errors(function, dim, dtype)), function
    assert all(x <= 16 for x in vmf_reference.divergence_errors(vmf.kl_divergence, dim, dtype))


@pytest.mark.slow
@pytest.mark.parametrize("dim", [2, 3, 19, 10**5])
def test_derivatives_in_the_concentration_have_no_jump(dtype, dim):
    kappa = np.append(0, np.geomspace(1e-6, 1e8, 20_000)).astype(dtype)
    axis, fixed = np.eye(1, dim, dtype=dtype), dtype(40)

    @jax.jit
    def derivatives(kappa):
        def values(kappa):
            both = (axis, kappa, axis, fixed), (axis, fixed, axis, kappa)
            return [f(dim, kappa) for f in MOMENTS] + [vmf.kl_divergence(*x) for x in both]

        return jax.jvp(values, (kappa,), (jnp.ones_like(kappa),))

    (_, mean, *_), (of_normalizer, variance, of_entropy, forward, backward) = np.float64(
        derivatives(kappa)
    )
    # The noise in a height grows as √dim. A jump would stand far above it.
    noise = (100 + 4 * dim**0.5) * np.finfo(dtype).eps
    assert abs(np.diff(np.log(variance[1:]), 4)).max() < 16 * noise + 1e-9
    for index in range(0, len(kappa), 2000):
        truth = vmf_reference.moments(dim, kappa[index]).variance
        assert abs(variance[index] / truth - 1) < noise
    spread = np.sqrt(variance)
    assert (abs(of_normalizer - mean) <= noise * (mean + spread)).all()
    assert (abs(of_entropy + kappa * variance) <= noise * (kappa * variance + spread)).all()
    pull, gap = (kappa - fixed) * variance, mean - float(vmf_reference.moments(dim, 40).mean_cosine)
    assert (abs(forward - pull) <= noise * (abs(pull) + spread)).all()
    assert (abs(backward - gap) <= noise * (mean + spread + abs(gap))).all()


@pytest.mark.slow
@pytest.mark.parametrize("dim", [2, 4, 30])
def test_first_and_second_derivatives(dim, x64):
    x, axis = np.random.default_rng(0).normal(size=(2, dim))
    case = np.array([[1e-3, 2, 40, 300], [0.1, 0.3, 0.01, 2], [3, 1.2, 3, 2.5]])

    def values(x, axis, kappa, lo, hi):
        moments = [f(dim, kappa, angle=hi, inner_angle=lo) for f in MOMENTS]
        others = kappa * np.array([1.01, 0.5, 1.001, 3])
        return moments, vmf.log_prob(x, axis, kappa), vmf.kl_divergence(x, kappa, axis, others)

    check_derivatives(values, (x, axis, *case), step=1e-7)


def test_the_peak_does_not_cancel():
    axis = np.float32([1, -2, 0.5])
    assert abs(vmf.log_prob(axis, axis, 1e6) - np.log(1e6 / (2 * np.pi))) < 1e-4
    assert abs(vmf.log_prob([0, 1e-3, 1], [0, 0, 1], 1e6) - np.log(1e6 / (2 * np.pi)) + 0.5) < 1e-4


@pytest.mark.slow(but="float32-512")
@pytest.mark.parametrize("dim", [2, 3, 512])
def test_log_prob_inside_and_outside_cones(dtype, dim):
    kappa, lo, hi = cases = vmf_reference.cases(dtype)
    axis, eps = np.eye(dim, dtype=dtype)[0], np.finfo(dtype).eps
    for theta in (1e-4, 1.00005, 2.5):
        x = (np.cos(theta) * axis + np.sin(theta) * axis[::-1]).astype(dtype)
        cos = mp.cos(mp.atan2(float(x[-1]), float(x[0])))
        values = vmf.log_prob(x, axis, kappa, angle=hi, inner_angle=lo).tolist()
        for value, (k, *ends) in zip(values, cases.T.tolist(), strict=True):
            if not ends[0] <= theta <= ends[1]:
                assert value == -np.inf
                continue
            moments = vmf_reference.moments(dim, k, ends[0], min(ends[1], np.pi))
            truth = k * cos - moments.log_normalizer
            unit = abs(truth) + moments.units["log_normalizer"] - abs(moments.log_normalizer)
            unit += k * (theta**2 - abs(moments.mean_cosine)) + dim
            assert abs(value - truth) <= 16 * eps * unit


@pytest.mark.slow
def test_log_prob_agrees_with_scipy_and_is_smooth_at_the_axis(x64):
    rng, axis = np.random.default_rng(0), np.array([0.6, 0, 0, 0.8])
    peer = stats.vonmises_fisher(axis, 7.0, seed=rng)
    x = peer.rvs(20)
    np.testing.assert_allclose(vmf.log_prob(3 * x, axis, 7.0), peer.logpdf(x), atol=1e-13)
    hessian = jax.hessian(vmf.log_prob)(axis, axis, 7.0)
    np.testing.assert_allclose(hessian, 7 * (np.outer(axis, axis) - np.eye(4)), atol=1e-13)


@pytest.mark.slow
def test_small_divergences_keep_their_relative_accuracy():
    axis = np.ones(1000, "f")
    assert vmf.kl_divergence(axis, 30.0, axis, 30.0) == 0
    for p, q in [(1e-4, 0.0), (1.0, 0.0), (0.0, 1.0), (100.0, 100.5)]:
        truth = float(vmf_reference.divergence(1000, p, q, 0)[0])
        np.testing.assert_allclose(vmf.kl_divergence(axis, p, axis, q), truth, rtol=1e-5)


@pytest.mark.slow(but="float32-2")
@pytest.mark.parametrize("dim", [2, 3, 10])
def test_a_divergence_keeps_its_relative_accuracy_at_every_ratio(dim, dtype):
    ratios = np.array([0.1, 0.3, 0.35, 0.6, 0.87, 0.999, 1.001, 1.13, 1.5, 2.9, 3.2, 10])
    p, axis = np.array([0.1, 2, 10, 35, 800], dtype)[:, None], np.ones(dim, dtype)
    q, order = (p * ratios).astype(dtype), mp.mpf(dim) / 2 - 1
    found = vmf.kl_divergence(axis, p, axis, q).tolist()
    for (first,), row, values in zip(p.tolist(), q.tolist(), found, strict=True):
        mean = mp.besseli(order + 1, first) / mp.besseli(order, first)
        for second, value in zip(map(mp.mpf, row), values, strict=True):
            growth = (
                mp.besseli(order, second) / mp.besseli(order, first) / (second / first) ** order
            )
            truth = mp.log(growth) - (second - first) * mean
            units = 16 if 0.34 < second / first < 3 else 100
            assert abs(value / truth - 1) <= units * float(np.finfo(dtype).eps), (first, second)


@pytest.mark.slow
@pytest.mark.parametrize("dim", [3, 1000])
def test_derivatives_at_the_largest_concentrations_do_not_underflow(dim):
    kappa, (x, y) = np.float32([1e15, 1e19, 1e20, 1e25, 4e29]), np.eye(2, dim, dtype="f")
    # Each term, and the limit of its derivative in log κ, over (dim − 1)/2.
    terms = [
        (lambda k: vmf.entropy(dim, k), -1),
        (lambda k: vmf.entropy(dim, k, angle=1.0), -1),
        (lambda k: vmf.log_prob(x, x, k), 1),
        (lambda k: vmf.kl_divergence(x, k, x, 0.0), 1),
        (lambda k: vmf.kl_divergence(x, k, x, 2 * kappa), -1),
        (lambda k: vmf.kl_divergence(x, k, y, 2 * kappa), 1),
        (lambda k: vmf.kl_divergence(x, kappa / 2, x, k), 1),
    ]
    derivatives = jax.jit(lambda k: [jax.grad(lambda k, f=f: f(k).sum())(k) for f, _ in terms])(
        kappa
    )
    for place, (derivative, (_, limit)) in enumerate(zip(derivatives, terms, strict=True)):
        np.testing.assert_allclose(
            kappa * derivative, limit * (dim - 1) / 2, 1e-4, err_msg=str(place)
        )


@pytest.mark.slow(most=1)
@pytest.mark.parametrize("dim", [2, 3, 30])
def test_cones_of_no_width(dim):
    angle, axis = np.float32([0, 1, np.pi]), np.ones(dim, "f")

    def values(kappa, lo, hi):
        return jnp.stack([f(dim, kappa, angle=hi, inner_angle=lo) for f in MOMENTS])

    found = values(5.0, angle, angle)
    np.testing.assert_allclose(found, [[-np.inf] * 3, np.cos(angle), [-np.inf] * 3], atol=2e-7)
    assert all(
        np.isfinite(x).all() for x in jax.jit(jax.jacrev(values, (0, 1, 2)))(5.0, angle, angle)
    )
    x = jaxcone.sample_rim(jax.random.key(0), axis, angle)
    assert np.isfinite(vmf.log_prob(x, axis, 5.0, angle=angle, inner_angle=angle)).all()
