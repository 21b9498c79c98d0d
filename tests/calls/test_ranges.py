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

import jaxcone
from jaxcone import baselines, vmf
from jaxcone.numpyro import ConeConstraint, ConeTransform

EVERY_BRANCH = UNOPTIMISED = True
KEY = jax.random.key(20)
AXIS = np.float32([1, -2, 2])


def trace(function, *arguments):
    return jax.eval_shape(lambda: function(*arguments))


@pytest.mark.parametrize(
    ("name", "call", "cure"),
    [
        ("bfloat16", lambda x, k: vmf.log_prob(x, x, k), "concentration"),
        ("float16", lambda x, k: vmf.log_prob(x, x, k), "concentration"),
        ("float16", lambda x, k: vmf.log_prob(x[:, :3], x[:, :3], 3000 * k), "concentration"),
        ("bfloat16", lambda x, k: vmf.log_normalizer(512, k * x[0]), "concentration"),
        ("bfloat16", lambda x, k: vmf.entropy(512, k * x[0]), "concentration"),
        ("bfloat16", lambda x, k: vmf.log_partition(k * x), "natural"),
        ("float16", lambda x, k: vmf.fit(x, k * x[:, 0]), "weights"),
        ("float16", lambda x, k: vmf.concentration_from_mean_cosine(512, x[0] / k), "mean_cosine"),
    ],
)
@pytest.mark.usefixtures("default_promotion")
def test_half_precision_that_cannot_serve_warns_with_its_cure(name, call, cure):
    x = jnp.ones((4, 512), name)
    with pytest.warns(UserWarning, match=f"vmf.*{name}.*`{cure}`") as caught:
        assert jax.tree.leaves(trace(call, x, 20.0))[0].dtype == name
    assert caught[0].filename == __file__
    assert jax.tree.leaves(trace(call, x, np.float32(20)))[0].dtype == np.float32


@pytest.mark.parametrize("name", ["bfloat16", "float16"])
def test_half_precision_that_serves_is_quiet(name):
    x = jnp.ones((4, 512), name)
    with warnings.catch_warnings(action="error"):
        trace(vmf.log_prob, x[:, :16], x[:, :16], 20.0)
        trace(vmf.sample, KEY, x, 20.0)
        trace(vmf.kl_divergence, x, 20.0, x, 0.0)
        trace(vmf.mean_cosine, 512, x[0])
        assert trace(vmf.fit, x.astype("bfloat16"))[1].dtype == "bfloat16"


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
