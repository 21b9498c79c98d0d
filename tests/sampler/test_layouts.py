"""Every platform's loops give the textbook's values and gradients, and the right distribution."""

import contextlib

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import statistical
import textbook
from platforms import branches_of
from references import reference, vmf_reference

import jaxcone
from jaxcone._layouts.leaves import Leaves
from jaxcone._math.random import open_stream

EVERY_BRANCH = UNOPTIMISED = True
KEY = jax.random.key(11)


@pytest.fixture(params=["own", "gpu", "tpu"], scope="module", autouse=True)
def layout(request):
    with contextlib.nullcontext() if request.param == "own" else branches_of(request.param):
        yield jax.default_backend() if request.param == "own" else request.param


def assert_alike(first, second, *arguments):
    """In value, and in the gradient of a weighted sum."""

    def probe(function, *arguments):
        x, pullback = jax.vjp(function, *arguments)
        return x, pullback(jnp.cos(jnp.arange(x.size, dtype=x.dtype)).reshape(x.shape))

    found, expected = jax.jit(lambda *a: (probe(first, *a), probe(second, *a)))(*arguments)
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, 1e-9, 1e-11), found, expected)


@pytest.mark.slow(but="own-20-|gpu-7-", most=5, keep="own-3-|tpu-20-")
@pytest.mark.parametrize(
    ("dim", "shape", "shared"),
    [
        (2, (), True),
        (3, (4099,), False),
        (7, (4099,), True),
        (20, (3, 5), False),
        (131, (6,), False),
    ],
)
def test_values_and_gradients_are_the_textbooks(dim, shape, shared, layout, x64):
    rng, batch = np.random.default_rng(dim), () if shared else shape
    axis = rng.normal(size=(*batch, dim))
    axis[..., -1] *= dim**0.5  # so that some are past the seam
    ends = rng.uniform(1.1, 3, batch), rng.uniform(0.1, 1, batch)

    def by_textbook(*cone):
        numbers = textbook.random_numbers(KEY, shape, dim, np.float64, layout)
        return textbook.sample_cone(*numbers, *cone)

    def fast(axis, angle, inner_angle):
        return jaxcone.sample_cone(KEY, axis, angle, shape, inner_angle=inner_angle)

    assert_alike(fast, by_textbook, axis, *ends)


@pytest.mark.slow(most=1)
def test_a_pytree_is_the_textbooks_vector(x64):
    shapes = ((2, 3), (), (60,), (2, 3), (), (), (300,), (2, 3), (), (), (60,))
    stops = np.cumsum([np.prod(shape, dtype=int) for shape in shapes]).tolist()
    dim = stops[-1]

    def by_textbook(axis, *ends):
        noise = Leaves(dim, np.dtype(np.float64), shapes).draw_noise(open_stream(KEY, ()), dim - 1)
        noise = jnp.concatenate([x.ravel() for x in noise.coordinates])
        return textbook.sample_cone(
            open_stream(KEY, ()).level(np.float64).below, noise[:-1], axis, *ends
        )

    def fast(axis, angle, inner_angle):
        leaves = list(map(jnp.reshape, jnp.split(axis, stops[:-1]), shapes))
        step = jaxcone.tree.sample_cone(KEY, leaves, angle, inner_angle=inner_angle)
        return jnp.concatenate([x.ravel() for x in step])

    assert_alike(fast, by_textbook, np.cos(np.arange(dim)), 2.0, 0.5)


@pytest.mark.slow(keep="pu-18")
@pytest.mark.parametrize("dim", [3, 18, 129])
def test_the_distribution_at_every_scale_and_bad_rows(dim):
    names, lo, hi = statistical.cones(dim, np.float32)
    axes = np.random.default_rng(0).uniform(-1, 1, (len(names), dim))
    scales = [1e-36, 1e-27, 1e-25, 1e-14, 1e-13, 1e-12, 1, 1e12, 1e13, 1e14, 1e25, 1e30, 3e38]
    axes = np.float32(axes * np.array(scales)[:, None])
    axes[abs(axes) < np.finfo("f").tiny] = 0  # as XLA reads them
    bad = np.float32([0, np.nan, np.inf])[:, None] * np.ones(dim, "f")
    inputs = np.vstack([axes, bad]), np.append(hi, hi[:3]), np.append(lo, lo[:3])

    @jax.jit
    def draw(axes, hi, lo):
        x = jaxcone.sample_cone(KEY, axes, hi, (3000, len(hi)), inner_angle=lo)
        return x, jaxcone.sample_sphere(KEY, dim, (3000,))

    x, anywhere = map(np.asarray, draw(*inputs))
    assert np.isnan(x[:, -3:]).all()
    statistical.assert_uniform_in_cone(anywhere, axes[6], 0, np.pi)
    for index, name in enumerate(names):
        statistical.assert_uniform_in_cone(x[:, index], axes[index], lo[index], hi[index], name)


@pytest.mark.slow(most=1)
def test_a_key_gives_the_textbooks_float32_values(layout):
    axis = np.linspace(-1, 2, 37, dtype="f")
    numbers = jax.jit(lambda: textbook.random_numbers(KEY, (50,), 37, np.float32, layout))()
    expected = jax.jit(textbook.sample_cone)(*numbers, axis, 1.0, 0.0)
    np.testing.assert_allclose(jaxcone.sample_cone(KEY, axis, 1.0, (50,)), expected, atol=1e-6)
    assert reference.split(expected, axis)[0].max() < 1 + 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("dim", [3, 20])
def test_von_mises_fisher_has_its_distribution_and_its_gradient(dim):
    axis, count = np.eye(dim, dtype="f")[0], 4099

    @jax.jit
    def probe(kappa):
        x, pullback = jax.vjp(lambda kappa: jaxcone.vmf.sample(KEY, axis, kappa), kappa)
        return x, *pullback(jnp.broadcast_to(axis, x.shape))

    x, derivatives = probe(np.full(count, 7, "f"))
    theta, tangent = reference.split(x, axis)
    statistical.assert_follows(theta, vmf_reference.angle_cdf(dim, 7))
    statistical.assert_uniform_tangent(tangent, axis, theta)
    statistical.assert_mean(derivatives, float(vmf_reference.moments(dim, 7).variance))
