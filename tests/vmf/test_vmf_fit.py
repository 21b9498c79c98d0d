"""The maximum-likelihood fit."""

import jax
import numpy as np
import pytest
from differences import check_derivatives
from laws import SIGMAS
from references import reference, vmf_reference
from scipy import stats

from jaxcone import vmf

KEY = jax.random.key(15)
POINTS = np.random.default_rng(0).normal(size=(6, 3)).astype("f") + 1


@pytest.mark.slow(but=r"float32-3\]")
@pytest.mark.parametrize("dim", [2, 3, 19, 1000, 10**5])
def test_the_concentration_is_the_one_with_the_datas_mean(dtype, dim):
    kappas = vmf_reference.CONCENTRATIONS[1:]
    means = [vmf_reference.law(dim, kappa).mean_cosine for kappa in kappas]
    x = np.zeros((len(kappas), 2, dim), dtype)
    x[..., 0] = [[float(mean)] for mean in means]
    x[..., 1] = [[float(side * (1 - mean**2) ** 0.5) for side in (-1, 1)] for mean in means]
    axis, found = vmf.fit(x)
    np.testing.assert_allclose(axis[:, 0], 1, 2 * np.finfo(dtype).eps)
    np.testing.assert_allclose(found, kappas, 16 * np.finfo(dtype).eps)


@pytest.mark.slow
@pytest.mark.parametrize("dim", [2, 3, 50])
def test_it_recovers_known_parameters(dtype, dim):
    count, truth = 20_000, np.random.default_rng(0).normal(size=dim).astype(dtype)
    kappas = np.array([5, 100, 1e5, 1e8], dtype)
    axes, found = vmf.fit(vmf.sample(KEY, truth, kappas[:, None], (4, count)))
    for kappa, axis, estimate in zip(kappas, np.asarray(axes), found.tolist(), strict=True):
        law = vmf_reference.law(dim, kappa)
        assert abs(estimate - kappa) < SIGMAS / (count * law.variance) ** 0.5
        error = (dim**0.5 + SIGMAS) / (count * law.mean_cosine * float(kappa)) ** 0.5
        assert float(reference.split(axis, truth)[0]) < error


@pytest.mark.slow
@pytest.mark.parametrize(("dim", "kappa"), [(2, 0.5), (3, 20), (40, 300)])
def test_it_agrees_with_scipy_and_weights_count_as_repeats(dim, kappa, x64):
    x = stats.vonmises_fisher(np.eye(dim)[0], kappa, seed=0).rvs(200)
    repeats = np.arange(200) % 4
    peer = stats.vonmises_fisher.fit(np.repeat(x, repeats, 0))
    for scale in (1, 1e-300, 1e300):
        axis, found = vmf.fit(x * (1 + repeats[:, None]), scale * repeats)
        np.testing.assert_allclose(axis, peer[0], atol=1e-14)
        np.testing.assert_allclose(found, peer[1], rtol=1e-8)


def test_the_stated_answers():
    opposite = np.concatenate([POINTS[:1], -POINTS[:1]] * 3)
    parallel = POINTS[0] * np.float32([[1], [3], [0.7], [1e20], [1e-20], [11]])
    padded = np.concatenate([POINTS[:3], 0 * POINTS[3:]])
    x, weights = np.stack([opposite, parallel, padded, POINTS, padded]), np.ones((5, 6), "f")
    weights[2:4, 3:] = 0

    def total(x, weights):
        axis, kappa = vmf.fit(x, weights)
        return axis[:4].sum() + kappa[:4].sum(), (axis, kappa)

    gradients, (axis, kappa) = jax.jit(jax.grad(total, (0, 1), has_aux=True))(x, weights)
    assert (axis[0].tolist(), kappa[0], kappa[1]) == ([0, 0, 1], 0, np.inf)
    np.testing.assert_allclose(axis[1], np.float32(reference.normalise(POINTS[0])), atol=2e-7)
    np.testing.assert_allclose([*axis[2], kappa[2]], [*axis[3], kappa[3]], rtol=1e-6)
    assert np.isnan([*axis[4], kappa[4]]).all()
    assert all(np.isfinite(gradient).all() for gradient in gradients)


@pytest.mark.slow
@pytest.mark.parametrize("dtype", ["float32", "bfloat16"])
def test_a_million_copies_of_a_point_are_identical(dtype):
    point = jax.numpy.asarray(POINTS[0], dtype)
    assert vmf.fit(jax.numpy.tile(point, (10**6 + 1, 1)))[1] == np.inf


@pytest.mark.parametrize(
    ("x", "weights", "words"),
    [
        (POINTS[0], None, r"`x`.*\(\.\.\., count, dim\)"),
        (POINTS[:0], None, "`x`.*count"),
        (POINTS, 1.0, "`weights`.*6 points"),
        (POINTS, [1, 2], "`weights`.*6 points"),
        (POINTS, np.zeros(6), "`weights`.*all be 0"),
        (POINTS, np.full(6, np.exp(-100)), "`weights`.*float32.*divide"),
        (POINTS, np.full(6, 1e200), "`weights`.*float32.*divide"),
        (np.float64(POINTS) * 1e200, None, "`x`.*range of float32"),
        (POINTS * np.arange(6)[:, None], None, "`x`.*zero vector.*weight 0"),
    ],
)
def test_mistakes(x, weights, words):
    with pytest.raises(ValueError, match=f"vmf.fit: {words}"):
        vmf.fit(x, weights)


@pytest.mark.slow
def test_an_exported_fit_takes_any_number_of_points():
    spec = jax.ShapeDtypeStruct(jax.export.symbolic_shape("count, 3"), np.float32)
    found = jax.export.export(jax.jit(vmf.fit))(spec).call(POINTS)
    peer = stats.vonmises_fisher.fit(np.float64(reference.normalise(POINTS)))
    np.testing.assert_allclose([*found[0], found[1]], [*peer[0], peer[1]], rtol=1e-5)


@pytest.mark.slow
def test_derivatives(x64):
    x = np.float64([POINTS - 1, POINTS + 2])
    check_derivatives(vmf.fit, (x, np.linspace(1, 2, 6)))
