"""The Gaussian generator and the rejection envelope, below the public functions."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import statistical
from jax.extend.random import threefry_2x32
from scipy import stats

import jaxcone
from jaxcone._angle import uniform
from jaxcone._angle.band import make_band_no_grad
from jaxcone._angle.fits import Dim
from jaxcone._angle.uniform import propose, worst_rejection_rate
from jaxcone._math.random import Level, Stream, box_muller, gaussian_halves, open_stream, threefry

KEY = jax.random.key(2)


@functools.partial(jax.jit, static_argnums=(1, 2))
def gaussians(key, shape, dtype=np.float32):
    halves = gaussian_halves(open_stream(key, shape[:-1]), shape[-1], dtype)
    return jnp.concatenate(halves, -1)[..., : shape[-1]]


def test_the_cipher_matches_jax():
    words = np.random.default_rng(0).integers(2**32, size=(3, 1000), dtype=np.uint32)
    key, (left, right) = jnp.asarray(words[0, :2]), jnp.asarray(words[1:])
    expected = threefry_2x32(key, jnp.concatenate([left, right]))
    np.testing.assert_array_equal(jnp.concatenate(threefry(key, left, right)), expected)


def test_the_words_are_those_of_jax_random_bits():
    stream = Stream(jax.random.key_data(KEY), jnp.uint32(0))
    left, right = stream.block(jnp.arange(1000, dtype=jnp.uint32), np.float32)
    np.testing.assert_array_equal(left ^ right, jax.random.bits(KEY, (1000,), np.uint32))


def assert_gaussian_tails(z):
    for depth in (2, 3, 4, 4.5, 5):
        for tail in (z > depth, z < -depth):
            assert (
                stats.binomtest(int(tail.sum()), z.size, stats.norm.sf(depth)).pvalue
                > statistical.ALPHA
            )


@pytest.mark.slow(but="float32")
def test_gaussians_have_the_right_body_and_tails(dtype):
    z = np.asarray(gaussians(KEY, (3000, 3000), dtype)).ravel()
    statistical.assert_follows(z[:1_000_000], stats.norm.cdf)
    statistical.assert_mean(z**4, 3)
    assert_gaussian_tails(z)
    with pytest.raises(AssertionError):
        assert_gaussian_tails(np.clip(z, -4.4, 4.4))


@pytest.mark.slow
def test_extreme_bits_give_finite_non_zero_gaussians(monkeypatch, dtype):
    info = np.iinfo(f"uint{np.finfo(dtype).bits}")
    corners = np.array([0, 1, info.max // 2, info.max // 2 + 1, info.max], info.dtype)
    monkeypatch.setattr(Stream, "block", lambda *_: jnp.meshgrid(corners, corners))
    with jax.disable_jit():
        z = abs(np.asarray(box_muller(open_stream(KEY, ()), 0, dtype)[0]))
    assert z.min() ** 2 > np.finfo(dtype).tiny
    assert z.max() == pytest.approx(np.sqrt(2 * (info.bits - 1) * np.log(2)), rel=1e-6)


@pytest.mark.slow(but="float32-shape0")
@pytest.mark.parametrize("shape", [(500, 600), (3, 10_001, 9)])
def test_gaussians_are_independent_within_rows_across_rows_and_across_keys(shape, dtype):
    keys = (KEY, *jax.random.split(KEY), jax.random.fold_in(KEY, 2))
    z, *others = (np.asarray(gaussians(key, shape, dtype)) for key in keys)
    shifted = [np.roll(z, lag, axis) for axis in range(z.ndim) for lag in (1, 2)]
    shifted.append(np.roll(z, (shape[-1] + 1) // 2, -1))  # a block's other output
    for first, second in [(z, other) for other in shifted + others] + [others[:2]]:
        statistical.assert_independent(first.ravel(), second.ravel())
        statistical.assert_mean((first**2 * second**2).ravel(), 1)


def test_samples_do_not_echo_jax_random_on_related_keys():
    x = np.asarray(jaxcone.sample_sphere(KEY, 20_000))
    for key in (*jax.random.split(KEY), jax.random.fold_in(KEY, 1)):
        statistical.assert_independent(x, np.asarray(jaxcone.sample_sphere(key, 20_000)))
        statistical.assert_independent(x, np.asarray(gaussians(key, (20_000,))))


@pytest.mark.slow(but="3]")
@pytest.mark.parametrize("dim", [3, 4, 5, 6, 10, 19, 1000, 10**9])
def test_the_envelope_covers_the_density_and_rarely_rejects(dim):
    near = statistical.HALF + np.linspace(-4, 4, 65) / max(dim, 8) ** 0.5
    edges = np.float32([0, 1e-25, *np.linspace(0.01, np.pi, 20), *near])
    lo, hi = np.sort(np.stack(np.meshgrid(edges, edges)).reshape(2, -1, 1), axis=0)
    u = (np.arange(500, dtype=np.float32)[None] + 0.5) / 500
    proposal = jax.jit(lambda *ends: propose(make_band_no_grad(Dim(dim), *ends), Level(u, 1 - u)))(
        lo, hi
    )
    chance = np.asarray(proposal.density / proposal.envelope)
    assert chance.max() <= 1 + 1e-5
    assert chance.mean(-1).min() > 1 - worst_rejection_rate(dim)


@pytest.mark.slow
def test_bisection_uses_betainc_where_it_can(monkeypatch):
    def draw():
        jax.clear_caches()
        return jaxcone.sample_angle(KEY, 7, np.float32([1, 1e-10]), (50, 2), method="bisection")

    right, betainc = draw(), jax.scipy.special.betainc
    monkeypatch.setattr(jax.scipy.special, "betainc", lambda a, b, x: betainc(a, b, x) ** 2)
    spoiled = draw()
    jax.clear_caches()
    assert not np.allclose(spoiled[:, 0], right[:, 0], rtol=1e-3)
    np.testing.assert_allclose(spoiled[:, 1], right[:, 1], rtol=1e-6)


@pytest.mark.slow(most=1)
@pytest.mark.parametrize(
    ("dim", "dtype"), [(2, np.float32), (32, np.float32), (1024, np.float64)], indirect=["dtype"]
)
def test_bisection_and_inverse_find_the_same_angle(dim, dtype):
    _, lo, hi = statistical.cones(dim, dtype)
    first, second = (
        jaxcone.sample_angle(KEY, dim, hi, (200, len(hi)), inner_angle=lo, method=method)
        for method in ("inverse", "bisection")
    )
    np.testing.assert_allclose(first, second, rtol=2e-5 if dtype == np.float32 else 1e-11)


@pytest.mark.slow
def test_bisection_recovers_from_a_bracket_that_misses(monkeypatch):
    def draw():
        jax.clear_caches()
        return jaxcone.sample_angle(KEY, 7, 2.0, (50,), method="bisection")

    right, solve = draw(), uniform.solve_deviance
    monkeypatch.setattr(uniform, "solve_deviance", lambda dim, mode, x: solve(dim, mode, 0.7 * x))
    misled = draw()
    jax.clear_caches()
    np.testing.assert_allclose(misled, right, rtol=2e-5)
