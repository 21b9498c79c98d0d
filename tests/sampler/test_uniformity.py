"""The samplers draw the uniform distribution, and the checks that say so can fail."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import statistical
from references import reference
from scipy import special
from statistical import HALF, METHODS

import jaxcone

KEY = jax.random.key(1)


def random_axes(shape, dtype=np.float32):
    return np.random.default_rng(0).normal(size=shape).astype(dtype)


def draw_cones(axes, lo, hi, method):
    """Samples of shape (count, cones, dim), filled out to one shape so that kernels are shared."""
    dim, slots = axes.shape[-1], len(statistical.cones(2, float)[0])
    filled = np.resize(axes, (slots, dim)), np.resize(hi, slots)
    shape = (10_000 if dim < 50 else 3000, slots)
    x = jaxcone.sample_cone(KEY, *filled, shape, inner_angle=np.resize(lo, slots), method=method)
    return np.asarray(x)[:, : len(hi)]


SINGLE = [(2, "inverse"), (3, "inverse"), *itertools.product([2, 18], METHODS[1:]), (18, "inverse")]


@pytest.mark.slow(but="(3|18)-inverse-float32", most=6)
@pytest.mark.parametrize(
    ("dim", "method", "dtype"),
    [(*case, np.float32) for case in [*SINGLE, (4, "inverse"), (7, "inverse"), (129, "inverse")]]
    + [(dim, "inverse", np.float64) for dim in (2, 3, 4, 18)]
    + [(3, method, np.float64) for method in METHODS[1:]],
    indirect=["dtype"],
)
def test_samples_are_uniform_in_every_cone(dim, method, dtype):
    names, lo, hi = statistical.cones(dim, dtype)
    axes = random_axes((len(names), dim), dtype)
    axes[::3, -1] = -np.linalg.norm(axes[::3], axis=-1)  # past the rotation's seam
    x = draw_cones(axes, lo, hi, method)
    assert x.dtype == dtype
    for index, name in enumerate(names):
        statistical.assert_uniform_in_cone(x[:, index], axes[index], lo[index], hi[index], name)


@pytest.mark.slow(but="float32-1000-inverse")
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("dim", [1000, 10**6])
def test_angles_follow_their_distribution(dim, method, dtype):
    names, lo, hi = statistical.cones(dim, dtype)
    shape = (3000 if method == "bisection" else 30_000, len(names))
    theta = np.asarray(jaxcone.sample_angle(KEY, dim, hi, shape, inner_angle=lo, method=method))
    assert ((lo <= theta) & (theta <= hi)).all()
    for angles, name, *ends in zip(theta.T, names, lo, hi, strict=True):
        statistical.assert_follows(
            angles, reference.angle_cdf(dim, *ends), np.spacing(angles), name
        )


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("dim", "angle", "count"), [(1000, np.pi / 4, 2000), (10**5, HALF - 0.5 * 10**-2.5, 200)]
)
def test_cases_that_defeat_betainc(dim, angle, count, method):
    axis = random_axes(dim)
    x = jaxcone.sample_cone(KEY, axis, angle, (count,), method=method)
    statistical.assert_uniform_in_cone(x, axis, 0, np.float32(angle))


@pytest.mark.slow
def test_a_million_dimensions(dtype):
    axis = np.full(10**6 + 1, 0.1, dtype)  # equal terms expose a careless sum
    x = jaxcone.sample_cone(KEY, axis, HALF, (8,))
    assert (
        abs(np.sqrt((np.asarray(x, np.longdouble) ** 2).sum(-1)) - 1).max()
        <= 8 * np.finfo(dtype).eps
    )
    # Eight draws cannot test a distribution. But each must lie at the angle that its key draws,
    # which `test_angles_follow_their_distribution` tests.
    theta = np.asarray(jaxcone.sample_angle(KEY, len(axis), HALF, (8,), dtype))
    assert abs(reference.split(x, axis)[0] - theta).max() <= 8 * np.finfo(dtype).eps


@pytest.mark.slow
@pytest.mark.parametrize("dim", [3, 6])
def test_a_large_odd_batch_with_a_cone_for_each_row(dim):
    count = 200_003
    rng = np.random.default_rng(1)
    axes, angles = random_axes((count, dim)), rng.uniform(0.1, 3, count).astype(np.float32)
    x = np.asarray(jaxcone.sample_cone(KEY, axes, angles))
    assert abs(np.linalg.norm(np.float64(x), axis=-1) - 1).max() <= 8 * np.finfo(np.float32).eps
    whole = reference.angle_cdf(dim, 0, np.pi)
    statistical.assert_follows(
        whole(np.float64(reference.split(x, axes)[0])) / whole(angles), lambda u: u
    )
    # A prime batch is padded to suit the threads, which must not change any row.
    even = jaxcone.sample_cone(KEY, np.resize(axes, (count + 1, dim)), np.resize(angles, count + 1))
    np.testing.assert_allclose(x, even[:-1], atol=2e-6)


@pytest.mark.slow(but="3-inverse|18-inverse")
@pytest.mark.parametrize(("dim", "method"), SINGLE)
def test_narrow_cones_about_coordinate_axes_keep_relative_accuracy(dim, method):
    angles = np.array([1e-6, 1e-12, 1e-20, 1e-28], np.float32)
    axes = np.float32([1, -3, -1e20, 1e-20])[:, None] * np.eye(dim, dtype="f")[[0, 1, -1, -1]]
    x = draw_cones(axes, 0 * angles, angles, method)
    for index, angle in enumerate(angles):
        theta, tangent = reference.split(x[:, index], axes[index])
        assert theta.max() / angle <= 1 + 8 * np.finfo(np.float32).eps
        statistical.assert_follows(theta / angle, lambda ratio: ratio ** (dim - 1))
        statistical.assert_uniform_tangent(tangent, axes[index])


@pytest.mark.slow(but="float32-3")
@pytest.mark.parametrize("dim", [2, 3, 20])
def test_axes_at_and_next_to_every_coordinate_axis_at_any_scale(dim, dtype):
    info = np.finfo(dtype)
    poles = np.concatenate([np.eye(dim), -np.eye(dim)])
    near = np.concatenate([poles + nudge * np.roll(poles, 1, -1) for nudge in (0, 1e-7, 1e-3)])
    seam = np.eye(dim)[0] * np.sqrt(1 - 0.55**2) - np.eye(dim)[-1] * [[0.5499], [0.55], [0.5501]]
    scales = (1, 1e-30, 1e30, float(info.max) / 2)
    axes = np.concatenate([np.concatenate([near, seam]) * scale for scale in scales]).astype(dtype)
    angles = np.array([0, 0.7, HALF, 2.8, np.pi], dtype)[:, None]
    x = jax.jit(lambda a: jaxcone.sample_rim(KEY, a, angles, (10, 5, len(axes))))(axes)
    assert abs(np.sqrt((np.asarray(x, np.longdouble) ** 2).sum(-1)) - 1).max() <= 8 * info.eps
    assert abs(reference.split(x, axes)[0] - angles).max() <= 8 * info.eps


@pytest.mark.parametrize("scale", [1e-300, 1e-42, 1e300])
def test_a_host_axis_may_be_outside_the_range_of_float32(scale):
    x = jaxcone.sample_rim(KEY, [3 * scale, 0, 4 * scale], 0.0)
    np.testing.assert_allclose(x, [0.6, 0, 0.8], atol=1e-6)


@pytest.mark.slow(but="3-inverse")
@pytest.mark.parametrize(("dim", "method"), SINGLE)
def test_cones_of_no_width_are_rims(dim, method):
    angles, axis = np.float32([0, 1e-10, 1, HALF, 2, np.pi]), random_axes(dim)
    x = draw_cones(axis, angles, angles, method)
    theta, tangent = reference.split(x, axis)
    assert abs(theta - angles).max() <= 8 * np.finfo(np.float32).eps
    statistical.assert_uniform_tangent(tangent[:, 2], axis)


@pytest.mark.slow(but="8]")
@pytest.mark.parametrize("dim", [3, 8, 50])
def test_rim_sphere_and_default_axis(dim):
    axis, last = random_axes(dim), np.eye(dim)[-1]
    rim = jaxcone.sample_rim(KEY, axis, 2.0, (20_000,))
    statistical.assert_uniform_tangent(reference.split(rim, axis)[1], axis)
    statistical.assert_uniform_in_cone(jaxcone.sample_sphere(KEY, dim, (20_000,)), axis, 0, np.pi)
    statistical.assert_uniform_in_cone(
        jaxcone.sample_cone(KEY, None, 1.0, (20_000,), dim=dim), last, 0, 1
    )


@pytest.mark.slow
def test_inverse_samples_move_continuously_with_the_angle():
    angles = np.linspace(0, np.pi, 2001, dtype=np.float32)
    x = jax.vmap(lambda angle: jaxcone.sample_cone(KEY, jnp.ones(9), angle, (20,)))(angles)
    assert np.linalg.norm(np.diff(x, axis=0), axis=-1).max() < 1.01 * np.pi / 2000


@pytest.mark.slow(but="3-1")
@pytest.mark.parametrize(("dim", "angle"), [(3, 1.0), (40, np.pi / 4), (40, 1.8)])
def test_agrees_with_sambal(dim, angle):
    sambal = pytest.importorskip("sambal")
    axis, rng = np.float64(reference.normalise(random_axes(dim))), np.random.default_rng(0)
    theirs = np.array([sambal.random_on_cap(axis, angle, rng) for _ in range(3000)])
    ours = np.asarray(jaxcone.sample_cone(KEY, axis, angle, (20_000,)))
    for probe in (axis, np.eye(dim)[0], np.eye(dim)[-1]):
        statistical.assert_same_distribution(theirs @ probe, ours @ probe)
    with pytest.raises(AssertionError, match="two-sample"):
        statistical.assert_same_distribution(
            theirs @ axis, jaxcone.sample_cone(KEY, axis, 0.8 * angle, (20_000,)) @ np.float32(axis)
        )


@pytest.mark.slow
@pytest.mark.parametrize("half", [jnp.float16, jnp.bfloat16])
def test_half_precision_is_float32_rounded_once(half):
    axis = np.arange(20).astype(half)
    single = jaxcone.sample_cone(KEY, axis.astype("f"), 0.3, (100,))
    np.testing.assert_array_equal(jaxcone.sample_cone(KEY, axis, 0.3, (100,)), single.astype(half))


def numpy_cap(fault, dim=10, angle=1.0, count=10_000):
    """A sampler about e_n in plain NumPy, with at most one fault."""
    rng = np.random.default_rng(0)
    u, noise = rng.uniform(size=count), rng.normal(size=(count, dim - 1))
    a = (dim - (fault != "dimension off by one")) / 2
    if fault == "reused key":
        u = special.ndtr(noise[:, 0])
    top = special.betainc(a, 0.5, np.sin(angle * (1.0001 if fault == "too wide" else 1)) ** 2)
    theta = np.arcsin(np.sqrt(special.betaincinv(a, 0.5, u * top)))[:, None]
    if fault == "one NaN":
        theta[7] = np.nan
    if fault == "squashed tangent":
        noise[:, 0] *= 0.7
    tangent = noise / np.linalg.norm(noise, axis=-1, keepdims=True)
    x = np.concatenate([np.sin(theta) * tangent, np.cos(theta)], -1)
    return x * (1 + 1e-14 * (fault == "too long"))


@pytest.mark.parametrize(
    ("fault", "complaint"),
    [
        ("dimension off by one", "distribution: angle"),
        ("squashed tangent", "distribution: tangent"),
        ("reused key", "independence"),
        ("too wide", "containment"),
        ("too long", "norm"),
        ("one NaN", "norm"),
    ],
)
@pytest.mark.any_jax
def test_the_checks_reject_wrong_samplers(fault, complaint):
    statistical.assert_uniform_in_cone(numpy_cap(None), np.eye(10)[-1], 0, 1)
    with pytest.raises(AssertionError, match=complaint):
        statistical.assert_uniform_in_cone(numpy_cap(fault), np.eye(10)[-1], 0, 1)


@pytest.mark.parametrize("wrong", [np.nan, np.inf])
@pytest.mark.any_jax
def test_every_check_rejects_one_number_that_is_not_finite(wrong):
    right, other = np.random.default_rng(0).random((2, 1000))
    for check in (
        lambda x: statistical.assert_follows(x, lambda u: u),
        lambda x: statistical.assert_same_distribution(x, other),
        lambda x: statistical.assert_mean(x, 0.5),
        lambda x: statistical.assert_independent(x, other),
    ):
        check(right)
        with pytest.raises(AssertionError, match="finite"):
            check(np.append(right[1:], wrong))


@pytest.mark.any_jax
def test_too_few_samples_for_a_test_are_refused():
    with pytest.raises(AssertionError, match="too few"):
        statistical.assert_follows(np.linspace(0.1, 0.9, 8), lambda u: u)


@pytest.mark.any_jax
def test_the_mean_check_rejects_a_wrong_sampler():
    expected = float(reference.mean_cosine(10, 0, 1))
    statistical.assert_mean(numpy_cap(None)[:, -1], expected)
    with pytest.raises(AssertionError, match="mean"):
        statistical.assert_mean(numpy_cap("dimension off by one")[:, -1], expected)


@pytest.mark.parametrize("dim", [2, 3, 40])
@pytest.mark.any_jax
def test_the_references_agree_with_scipy(dim):
    theta = np.linspace(0.05, 1.2, 12)
    half = special.betainc((dim - 1) / 2, 0.5, np.sin(theta) ** 2) / 2
    np.testing.assert_allclose(reference.angle_cdf(dim, 0, 1.2)(theta), half / half[-1], atol=1e-6)
    exact = [float(reference.log_fraction(dim, 0, angle)) for angle in theta]
    np.testing.assert_allclose(exact, np.log(half), rtol=1e-13)
