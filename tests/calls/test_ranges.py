"""Numbers at the limits of a dtype: too coarse, too small, too large, or subnormal."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend.mlir import ir
from jax.extend.mlir.dialects import stablehlo
from jax.interpreters import mlir
from platforms import precision
from references import reference
from scipy import stats

import jaxcone
from jaxcone import baselines, vmf
from jaxcone.numpyro import ConeConstraint, ConeTransform

EVERY_BRANCH = UNOPTIMISED = True
KEY = jax.random.key(20)
AXIS = np.float32([1, -2, 2])


def trace(function, *arguments):
    return jax.eval_shape(lambda: function(*arguments))


@pytest.mark.slow(but="bfloat16", most=None)
@pytest.mark.parametrize(("name", "dim"), [("bfloat16", 512), ("float16", 128)])
def test_half_precision_points_get_the_class_that_float64_gives_them(name, dim):
    rng = np.random.default_rng(0)
    x, axes = (rng.normal(size=(rows, dim)).astype(name) for rows in (300, 100))
    cosines = np.float64(
        reference.normalise(np.float64(x)) @ reference.normalise(np.float64(axes)).T
    )
    chosen = np.asarray(vmf.log_prob(x[:, None], axes, 20.0)).argmax(-1)
    np.testing.assert_array_equal(chosen, cosines.argmax(-1))


@pytest.mark.slow
def test_a_concentration_beyond_float16_goes_in_and_comes_out():
    x = np.float16([[0, 0, 1], [0, 0, -1]])
    scores = jax.jit(vmf.log_prob)(x, x[0], 5e4)
    np.testing.assert_allclose(scores, np.log(5e4 / (2 * np.pi)) - np.array([0, 1e5]), 1e-6)
    points = np.float16(vmf.sample(KEY, x[0], 2e5, (1000,)))
    axis, kappa = vmf.fit(points)
    assert (axis.dtype, kappa.dtype) == (np.float16, np.float32)
    expected = stats.vonmises_fisher.fit(np.float64(reference.normalise(points)))[1]
    np.testing.assert_allclose(kappa, expected, 1e-4)


NEARLY_ONE = 1 - 1e-8
NORTH = [0, 0, 1.0]


def beta_angle(dim, tail):
    """The angle beyond which the whole sphere has this fraction of its area."""
    return np.arccos(2 * stats.beta.ppf(tail, (dim - 1) / 2, (dim - 1) / 2) - 1)


def fisher_angle(kappa, tail):
    return np.arccos(1 + np.log(tail) / kappa)


NEAR_ONE = {
    "Fisher": (lambda u: vmf.angle_quantile(u, 3, 100.0), fisher_angle(100, 1e-8)),
    "vmf": (lambda u: vmf.angle_quantile(u, 1000, 0.0), beta_angle(1000, 1e-8)),
    "cone": (lambda u: jaxcone.angle_quantile(u, 1000, np.pi), beta_angle(1000, 1e-8)),
    "mean": (lambda x: vmf.concentration_from_mean_cosine(3, x), 1e8),
    "mean distance": (lambda x: vmf.concentration_from_mean_cosine_distance(3, x), 3e-8),
    "cosine": (jaxcone.angle_from_cosine, np.arccos(NEARLY_ONE)),
    "opposite": (lambda x: jaxcone.angle_from_cosine(-x), np.arccos(-NEARLY_ONE)),
    "distance": (lambda x: jaxcone.angle_from_cosine_distance(1 + x), np.arccos(-NEARLY_ONE)),
    "lobe": (lambda u: vmf.from_uniform(np.array([u, 0.3]), NORTH, 1e4)[2], 1 + np.log(1e-8) / 1e4),
    "circle": (
        lambda u: vmf.from_uniform([u], [0, 1], 1e6)[0],
        np.sin(stats.norm.isf(1e-8) / 1e3),
    ),
    "other side": (
        lambda u: vmf.from_uniform([1 - u], [0, 1], 1e6)[0],
        -np.sin(stats.norm.isf(1e-8) / 1e3),
    ),
    "cube": (
        lambda u: jaxcone.cone_from_uniform([u, *[0.5] * 48], np.eye(50)[-1], np.pi)[-1],
        np.cos(beta_angle(50, 1e-8)),
    ),
    "tangent": (
        lambda u: jaxcone.cone_from_uniform([0.5, u, *[0.5] * 47], np.eye(50)[-1], np.pi)[-2],
        np.cos(beta_angle(49, 1e-8)),
    ),
    "break": (lambda u: jaxcone.cone_from_uniform([0.5, 0, u, 0], np.eye(5)[-1], np.pi)[0], 1e-4),
}


@pytest.mark.slow(but=r"\[(Fisher|cosine|mean\])", most=None)
@pytest.mark.parametrize("name", NEAR_ONE)
def test_a_number_just_below_one_stays_below_it(name):
    call, expected = NEAR_ONE[name]
    np.testing.assert_allclose(call(NEARLY_ONE), expected, 1e-5)


def test_a_level_that_jit_has_rounded_to_one_is_the_nearest_below_it():
    x = jax.jit(vmf.from_uniform)(np.array([NEARLY_ONE, 0.3]), np.array(NORTH), 1e4)
    np.testing.assert_allclose(x[2], 1 + np.log(2.0**-24) / 1e4, 1e-6)


@pytest.mark.parametrize("fraction", [1e-40, 1e-300, 1 - 1e-12])
def test_a_fraction_that_float32_would_lose(fraction):
    angle = float(jaxcone.angle_from_fraction(2048, fraction))
    ends = (0, angle) if fraction < 0.5 else (angle, np.pi)
    expected = np.log(min(fraction, 1 - fraction))
    assert float(reference.log_fraction(2048, *ends)) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("angle", lambda: jaxcone.log_cone_fraction([3, 4], 1e-40)),
        ("angle", lambda: jaxcone.angle_cdf(1e-41, 3, 1e-40)),
        ("angle", lambda: vmf.log_normalizer(3, 1.0, angle=1e-40)),
        ("angle", lambda: vmf.entropy(3, 1.0, angle=1e-40)),
        ("angle", lambda: baselines.log_sphere_rejection_cost(3, 1e-40)),
        ("angle2", lambda: jaxcone.log_intersection_fraction(3, 1.0, 1e-40, 0.5)),
        ("theta", lambda: jaxcone.angle_logpdf(1e-40, 3, 1.0)),
        ("theta", lambda: vmf.angle_logpdf(1e-40, 3, 1.0)),
        ("u", lambda: jaxcone.angle_quantile([0.5, 1e-40], 2048, np.pi)),
        ("u", lambda: vmf.angle_quantile(1e-40, 2048, 1.0)),
        ("u", lambda: jaxcone.cone_from_uniform([1e-40, 0.5], AXIS, 1.0)),
        ("log_fraction", lambda: jaxcone.angle_from_log_fraction(2048, -1e-50)),
        ("distance", lambda: jaxcone.angle_from_cosine_distance(1e-40)),
        ("x", lambda: jaxcone.rotate_to_axis([1e40, 0, 0], [0, 1, 1])),
        ("sigma", lambda: baselines.sample_shifted_normal(KEY, [0, 1], 1e40)),
    ],
)
def test_a_number_outside_the_working_range_names_the_way_out(name, call):
    with pytest.raises(ValueError, match=f"`{name}`.*range of float32.*jax_enable_x64"):
        call()
    if name != "u":
        with precision(np.float64):
            assert trace(call).dtype == np.float64


def test_where_such_a_number_changes_nothing_it_is_taken():
    np.testing.assert_allclose(jaxcone.sample_cone(KEY, AXIS, 1e-40), AXIS / 3, atol=1e-7)
    assert vmf.mean_cosine(3, 1e-50) == jaxcone.angle_from_log_fraction(3, -1e50) == 0


def test_a_band_that_float32_collapses_warns_with_its_cure():
    def draw(inner_angle, angle):
        return trace(lambda: jaxcone.sample_cone(KEY, [0, 1], angle, inner_angle=inner_angle))

    with pytest.warns(UserWarning, match="sample_cone: .*becomes a rim.*x64") as caught:
        draw(1.0, 1.0 + 1e-9)
    assert caught[0].filename == __file__
    with pytest.raises(ValueError, match=r"log_cone_fraction: .*becomes a rim.*x64"):
        jaxcone.log_cone_fraction(3, np.pi, inner_angle=np.pi - 1e-8)
    with warnings.catch_warnings(action="error"):
        draw(1.0, 1.0)
        draw(0.1, np.float32(0.1))
        with precision(np.float64):
            draw(1.0, 1.0 + 1e-9)


def keeping_subnormals(function, *arguments):
    """Run as a GPU would, in StableHLO's interpreter."""
    text = jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments).mlir_module()
    with mlir.make_ir_context():
        module = ir.Module.parse(text)
        inputs = [ir.DenseElementsAttr.get(np.array(x)) for x in arguments]
        return [np.array(x) for x in stablehlo.eval_module(module, inputs)]


@pytest.mark.slow(but="log_prob")
@pytest.mark.parametrize(
    "call",
    [
        pytest.param(lambda t: jaxcone.log_prob(AXIS, AXIS, t), id="log_prob"),
        lambda t: ConeTransform(ConeConstraint(AXIS, 1.0, t))(jnp.array([0.3, -0.4])),
        lambda t: jaxcone.angle_quantile(t, 5, 1.0),
        lambda t: jaxcone.mean_cosine(5, t),
        lambda t: vmf.log_prob(AXIS, AXIS, 2.0, angle=t),
    ],
)
def test_a_device_that_keeps_subnormal_numbers_gives_the_same(call):
    small = np.float32(1e-40)
    assert keeping_subnormals(lambda t: 2 * t, small)[0] > 0
    np.testing.assert_allclose(keeping_subnormals(call, small)[0], jax.jit(call)(0.0), 1e-5, 1e-6)
