"""Derivatives against closed forms, mpmath and finite differences."""

import functools
import itertools

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import optax
import pytest
import statistical
from differences import check_derivatives
from jax.test_util import check_grads
from references import reference
from statistical import HALF, METHODS

import jaxcone

KEY = jax.random.key(4)


def mean_cosine_derivatives(dim, lo, hi):
    mean = reference.mean_cosine(dim, lo, hi)
    pull = [
        reference.density(dim, e, lo, hi) * (mp.cos(reference.exact(e)) - mean) for e in (lo, hi)
    ]
    return float(mean), -float(pull[0]), float(pull[1])


KERNELS = [*itertools.product([2, 4096], METHODS), (3, "inverse"), (10, "inverse")]


def count_rows(dim):
    return 20_000 if dim < 100 else 500


@functools.partial(jax.jit, static_argnums=0)
def row_gradients(method, key, w, axes, lo, hi):
    """Of w·x, for each row's own axis and angles."""

    def total(axes, lo, hi):
        return (jaxcone.sample_cone(key, axes, hi, inner_angle=lo, method=method) * w[None]).sum()

    return jax.grad(total, range(3))(axes, lo, hi)


@pytest.mark.slow(most=2)
@pytest.mark.parametrize(("dim", "method"), KERNELS)
def test_monte_carlo_gradients_match_closed_forms(dim, method):
    """Of E[w·x] = E[cos θ]·w·μ, for w the axis's own direction and for another."""
    step, count = dim**-0.5, count_rows(dim)
    cones = np.float32([(0, 0.8), (1, 1 + step**2), (HALF - step, HALF + step / 2), (2, np.pi)])
    axis, other = np.random.default_rng(0).normal(size=(2, dim)).astype(np.float32)
    axis[-1] = -2 * dim**0.5 if dim in (3, 10) else axis[-1]
    length = np.linalg.norm(axis)
    unit = axis / length

    for lo, hi in cones:
        mean, by_lo, by_hi = mean_cosine_derivatives(dim, lo, hi)
        rows = np.tile(axis, (count, 1)), np.full(count, lo), np.full(count, hi)
        for w in (unit, other):
            d_axis, d_lo, d_hi = map(np.asarray, row_gradients(method, KEY, w, *rows))
            statistical.assert_mean(d_lo, by_lo * (w @ unit), 1e-5, "inner_angle")
            statistical.assert_mean(d_hi, by_hi * (w @ unit), 1e-5, "angle")
            probes = np.stack([other, unit, np.eye(dim)[-1]], -1)
            expected = mean * (w - (w @ unit) * unit) / length
            statistical.assert_mean(d_axis @ probes, expected @ probes, 1e-5, "axis")


@pytest.mark.slow(but="10-inverse")
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("dim", [10, 10**6])
def test_each_angles_derivatives_follow_the_implicit_rule(dim, method):
    cones = [
        (0, 1e-20),
        (0, 0.8),
        (1, 1 + 1 / dim),
        (1, 1 + 3e-6),
        (HALF - 1e-3, HALF + 2e-3),
        (2, 3),
    ]
    lo, hi = np.float32(cones * 3).T

    def draw(lo, hi):
        return jaxcone.sample_angle(KEY, dim, hi, inner_angle=lo, method=method)

    theta, derivatives = jax.jit(
        jax.vmap(lambda *d: jax.jvp(draw, (lo, hi), d), out_axes=(None, 0))
    )(*np.float32(np.eye(2)[..., None] * np.ones(len(lo))))
    for angle, by_lo, by_hi, *ends in zip(
        np.asarray(theta), *derivatives.tolist(), lo, hi, strict=True
    ):
        # The angle was rounded after its derivatives were found, so its neighbours bracket them.
        exact = []
        for near in np.clip(angle + np.spacing(angle) * np.float32([-1, 1]), *ends):
            u, height = reference.cdf(dim, near, *ends), reference.density(dim, near, *ends)
            at_lo, at_hi = (reference.density(dim, end, *ends) / height for end in ends)
            exact.append([float((1 - u) * at_lo), float(u * at_hi)])
        assert (np.min(exact, 0) - 2e-3 <= [by_lo, by_hi]).all(), ends
        assert (np.max(exact, 0) + 2e-3 >= [by_lo, by_hi]).all(), ends


@pytest.mark.slow
@pytest.mark.parametrize("dim", [5, 2, 3, 20])
def test_samples_match_finite_differences(dim, x64):
    eye = np.eye(dim)
    axes = np.stack([eye[0], -eye[0], eye[-1], -2 * eye[-1], np.arange(dim) - 0.4 * dim])
    lo, hi = np.array([(0.1, 0.8), (1, HALF), (1.2, 2), (HALF, 3), (2, 2.01)]).T

    @jax.jit
    def draw(axes, lo, hi):
        return jaxcone.sample_cone(KEY, axes, hi, (3, 5), inner_angle=lo)

    if dim in (2, 20):
        check_grads(draw, (axes, lo, hi), order=1, eps=1e-6)
    else:
        check_derivatives(draw, (axes, lo, hi))


LO, HI = np.array([(0.1, 0.8), (1, HALF), (1.2, 2), (HALF, 3), (2, 2.01)]).T
X, AXIS = np.random.default_rng(0).normal(size=(2, 5, 6))
U = np.linspace(0.1, 0.9, 5)
SMOOTH = {
    "cone_fraction": (lambda lo, hi: jaxcone.cone_fraction(6, hi, inner_angle=lo), LO, HI),
    "log_cone_fraction": (lambda lo, hi: jaxcone.log_cone_fraction(6, hi, inner_angle=lo), LO, HI),
    "angle_from_fraction": (lambda f: jaxcone.angle_from_fraction(6, f), U),
    "angle_from_log_fraction": (lambda f: jaxcone.angle_from_log_fraction(6, f), np.log(U)),
    "angle_cdf": (
        lambda t, lo, hi: jaxcone.angle_cdf(t, 6, hi, inner_angle=lo),
        LO + U * (HI - LO),
        LO,
        HI,
    ),
    "angle_logpdf": (
        lambda t, lo, hi: jaxcone.angle_logpdf(t, 6, hi, inner_angle=lo),
        LO + U * (HI - LO),
        LO,
        HI,
    ),
    "angle_quantile": (
        lambda u, lo, hi: jaxcone.angle_quantile(u, 6, hi, inner_angle=lo),
        U,
        LO,
        HI,
    ),
    "angle_quantile, dim 3": (
        lambda u, lo, hi: jaxcone.angle_quantile(u, 3, hi, inner_angle=lo),
        U,
        LO,
        HI,
    ),
    "mean_cosine": (lambda lo, hi: jaxcone.mean_cosine(6, hi, inner_angle=lo), LO, HI),
    "log_prob": (lambda lo, hi: jaxcone.log_prob(X, AXIS, 3 + hi / 30, inner_angle=lo / 9), LO, HI),
    "sample_rim": (lambda axis, angle: jaxcone.sample_rim(KEY, axis, angle, (2, 5)), AXIS[0], HI),
    "rotate_to_axis": (jaxcone.rotate_to_axis, X, AXIS),
    "angle_between": (jaxcone.angle_between, X, AXIS),
    "project": (lambda x, a, lo, hi: jaxcone.project(x, a, hi, inner_angle=lo), X, AXIS, LO, HI),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", SMOOTH)
def test_first_and_second_derivatives_match_finite_differences(name, x64):
    function, *args = SMOOTH[name]
    check_derivatives(function, args, step=1e-7)


@pytest.mark.slow
def test_reverse_over_reverse_matches_forward_over_reverse(x64):
    gradient = jax.grad(lambda cone: (jaxcone.sample_cone(KEY, cone[:2], cone[2], (3,)) ** 3).sum())
    both = jax.jit(lambda at: (jax.jacrev(gradient)(at), jax.jacfwd(gradient)(at)))
    np.testing.assert_allclose(*both(np.array([0.3, -1.0, 1.2])), atol=1e-12)


def test_the_rules_survive_a_scan_that_hoists_them():
    def looped(angle):
        def step(total, _):
            return total + jaxcone.log_cone_fraction(3, angle), None

        return jax.lax.scan(step, 0.0, length=2)[0]

    assert jax.jit(jax.grad(jax.grad(looped)))(1.0) == pytest.approx(
        -1 / np.sin(0.5) ** 2, rel=1e-5
    )


def test_the_difference_check_rejects_a_wrong_derivative(x64):
    with pytest.raises(AssertionError):
        check_derivatives(lambda x: x * jax.lax.stop_gradient(x), [U])


@pytest.mark.slow
def test_derivatives_at_the_poles_and_at_zero_width(x64):
    def second(function, at):
        return float(jax.jit(jax.grad(jax.grad(function)))(at))

    assert jax.grad(lambda t: jaxcone.cone_fraction(2, t))(0.0) == pytest.approx(1 / np.pi)
    rim = jax.grad(lambda t: jaxcone.cone_fraction(3, t, inner_angle=1.0))(1.0)
    assert rim == pytest.approx(np.sin(1) / 2)
    assert second(lambda t: jaxcone.cone_fraction(3, t), 0.0) == pytest.approx(0.5)
    assert second(lambda t: jaxcone.log_cone_fraction(3, t), np.pi) == pytest.approx(-0.5)
    assert second(lambda t: jaxcone.mean_cosine(3, t), 0.0) == pytest.approx(-0.5)
    assert second(lambda t: jaxcone.mean_cosine(3, t, inner_angle=1.0), 1.0) == pytest.approx(
        -np.cos(1) / 2
    )
    median = second(lambda t: jnp.cos(jaxcone.angle_quantile(0.5, 3, 1.0, inner_angle=t)), 0.0)
    assert median == pytest.approx(-0.5)
    narrow = jax.grad(lambda t: jaxcone.angle_quantile(0.3, 9, t))(0.0)
    assert narrow == pytest.approx(0.3 ** (1 / 8))


@pytest.mark.slow
@pytest.mark.parametrize("dim", [3, 10**8])
def test_float32_derivatives_stay_accurate_in_tiny_cones_and_huge_dimensions(dim):
    angles = np.float32([1e-10, 1e-3, 0.8, HALF])

    def derivatives(function, at):
        return jax.jit(jax.grad(lambda t: function(dim, t).sum()))(at)

    rates = [float(reference.density(dim, t, 0, t)) for t in angles]
    np.testing.assert_allclose(derivatives(jaxcone.log_cone_fraction, angles), rates, rtol=2e-5)
    inverse = derivatives(jaxcone.angle_from_log_fraction, jaxcone.log_cone_fraction(dim, angles))
    np.testing.assert_allclose(1 / inverse, rates, rtol=2e-3)
    with mp.workdps(60):
        expected = [mean_cosine_derivatives(dim, 0, t)[2] for t in angles[1:]]
    np.testing.assert_allclose(derivatives(jaxcone.mean_cosine, angles)[1:], expected, rtol=1e-4)


EDGES = np.float32([0, 1e-20, 1e-6, HALF, np.pi])
EDGE_LO, EDGE_HI = np.float32([(lo, hi) for lo in EDGES for hi in EDGES if lo <= hi]).T


@pytest.mark.slow(but="10-inverse")
@pytest.mark.parametrize(("dim", "method"), KERNELS)
def test_gradients_are_finite_at_every_singular_point(dim, method):
    first, last = np.eye(1, dim, dtype="f")[0], np.eye(1, dim, dim - 1, dtype="f")[0]
    poles = [first, -first, last, -last, 1e-7 * first - last, 1e-20 + last, first + 1e-7]
    count = count_rows(dim)
    rows = np.resize(poles, (count, dim)), np.resize(EDGE_LO, count), np.resize(EDGE_HI, count)
    for key in jax.random.split(KEY, 5):
        gradients = row_gradients(method, key, np.linspace(-1, 2, dim, dtype="f"), *rows)
        assert all(abs(np.asarray(gradient)).max() < 1e4 for gradient in gradients)


@pytest.mark.slow
@pytest.mark.parametrize("dim", [3, 1000])
def test_measures_have_finite_gradients_at_every_singular_point(dim):
    def total(u, lo, hi):
        cone = {"dim": dim, "angle": hi, "inner_angle": lo}
        theta = lo[None] + u * (hi - lo)[None]
        values = [
            jaxcone.cone_fraction(**cone),
            jaxcone.log_cone_fraction(**cone),
            jaxcone.mean_cosine(**cone),
            jaxcone.angle_quantile(u, **cone),
            jaxcone.angle_cdf(theta, **cone),
            jaxcone.angle_logpdf(theta, **cone),
            jaxcone.angle_from_fraction(dim, u),
        ]
        return sum(jnp.where(jnp.isfinite(value), value, 0).sum() for value in values)

    gradients = jax.jit(jax.grad(total, range(3)))(np.float32([[0], [0.5], [1]]), EDGE_LO, EDGE_HI)
    assert all(jnp.isfinite(gradient).all() for gradient in gradients)


@pytest.mark.slow
def test_optax_recovers_a_cone_from_its_samples(default_promotion):
    true_axis = np.float32([1, -2, 0, 3, 1, 0.5, -1, -4])
    data = jaxcone.sample_cone(KEY, true_axis, 0.6, (4096,))
    optimiser = optax.adam(optax.cosine_decay_schedule(0.05, 400))

    def loss(params, key):
        x = jaxcone.sample_cone(
            key, params["axis"], np.pi * jax.nn.sigmoid(params["logit"]), (256,)
        )
        return ((x.mean(0) - data.mean(0)) ** 2).sum()

    def step(state, key):
        params, memory = state
        updates, memory = optimiser.update(jax.grad(loss)(params, key), memory)
        return (optax.apply_updates(params, updates), memory), None

    start = {"axis": jnp.eye(8)[-1], "logit": jnp.float32(0)}
    (found, _), _ = jax.lax.scan(step, (start, optimiser.init(start)), jax.random.split(KEY, 400))
    assert reference.split(found["axis"], true_axis)[0] < 0.04
    assert np.pi * jax.nn.sigmoid(found["logit"]) == pytest.approx(0.6, abs=0.02)


def log_cap(dim, edge):
    return reference.log_integral(dim, mp.mpf(0), edge)


def cap_quantile(dim, edge):
    target = log_cap(dim, edge) + mp.log(np.float32(0.3).item())
    return mp.findroot(lambda x: log_cap(dim, x) - target, (edge - mp.mpf(1) / dim, edge))


def cap_mean(dim, edge):
    return mp.exp((dim - 1) * mp.log(mp.sin(edge)) - log_cap(dim, edge)) / (dim - 1)


CURVATURES = {
    "cap": (jaxcone.log_cone_fraction, log_cap),
    "complement": (
        lambda n, x: jaxcone.log_cone_fraction(n, np.pi, inner_angle=np.pi - x),
        log_cap,
    ),
    "hollow": (
        lambda n, x: jaxcone.log_cone_fraction(n, x, inner_angle=1 - 2.0**-19),
        lambda n, x: reference.log_integral(n, 1 - mp.mpf(2) ** -19, x),
    ),
    "mean": (jaxcone.mean_cosine, cap_mean),
    "quantile": (lambda n, x: jaxcone.angle_quantile(0.3, n, x), cap_quantile),
    "vmf": (lambda n, x: jaxcone.vmf.log_normalizer(n, 0.0, angle=x), log_cap),
    "vmf mean": (lambda n, x: jaxcone.vmf.mean_cosine(n, 0.0, angle=x), cap_mean),
}


@pytest.mark.slow(but="cap-10000000", most=None)
@pytest.mark.parametrize("dim", [100, 10**6, 10**7])
@pytest.mark.parametrize("name", CURVATURES)
def test_second_derivatives_in_the_edge_do_not_cancel(name, dim):
    ours, exact = CURVATURES[name]
    step = mp.mpf(10) ** -6 / dim
    below, middle, above = (exact(dim, 1 + k * step) for k in (-1, 0, 1))
    found = jax.jit(jax.grad(jax.grad(lambda x: ours(dim, x))))(1.0)
    # A quantile's is of order 1/dim, and is accurate beside its first derivative, which is near 1.
    np.testing.assert_allclose(found, float((below - 2 * middle + above) / step**2), 1e-4, 1e-6)
