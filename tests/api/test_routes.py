"""Two routes to one answer, on generated inputs. Each case is one compilation and many seeds."""

import itertools

import jax
import mpmath as mp
import numpy as np
import pytest
from references import reference
from structures import clustered_vectors, overlapping_weights
from workloads.catalogue import EVERYTHING

import jaxcone
from jaxcone import vmf

EPS = np.finfo(np.float32).eps
PAIRWISE = {
    name: entry
    for name, entry in EVERYTHING.items()
    if not entry.vector
    and sum(x.ndim == 2 for x in entry.arguments().values()) == 2
    and entry.has_vectors
}


@pytest.mark.slow(but="9-7-1024", most=None)
@pytest.mark.parametrize(
    ("points", "axes", "dim"), [(9, 7, 1024), (40, 40, 17), (2, 3001, 700), (6, 3, 30_000)]
)
def test_pairwise_angles_match_their_rows_and_the_reference(points, axes, dim):
    for seed in range(np.clip(5_000_000 // (points * axes * dim), 4, 80)):
        vectors = clustered_vectors(seed, max(points, axes), dim)
        x, y = vectors[:points, None], vectors[None, -axes:]
        exact, unit = reference.split(x, y)[0], reference.normalise(y)
        # Near a coordinate axis the errors shrink, as the slack of `contains` does.
        size = np.minimum(exact + np.sqrt((unit**2 * (abs(unit) < 0.9)).sum(-1)), 1)
        for route in ((x, y), np.broadcast_arrays(x, y)):
            found = np.asarray(jaxcone.angle_between(*route))
            assert (abs(found - exact) <= 4 * EPS * size).all(), (seed, route[0].shape)
            assert not found[(x == y).all(-1)].any(), (seed, route[0].shape)


@pytest.mark.slow(most=1)
@pytest.mark.parametrize("name", PAIRWISE)
def test_every_pairwise_result_matches_its_rows(name):
    entry, probe = PAIRWISE[name].at(40), jax.jit(PAIRWISE[name].at(40))
    numbers = {name: x[None] for name, x in entry.arguments().items() if x.ndim == 1}
    first, second = (name for name in entry.names.split() if name not in numbers)
    for seed in range(20):
        vectors = clustered_vectors(seed, 9, 40)
        x, y = vectors[:, None], vectors[None, :4]
        pairwise = probe(numbers | {first: x, second: y})
        rows = probe(numbers | dict(zip((first, second), np.broadcast_arrays(x, y), strict=True)))
        assert not np.isnan(rows).any()
        np.testing.assert_allclose(pairwise, rows, 1e-5, 1e-4, err_msg=f"seed {seed}")


def exact_fit(x, weights):
    """The mean direction, and the mean of 1 − cos θ about it."""
    units, fractions = reference.normalise(x), np.longdouble(weights) / weights.sum(dtype="g")
    axis = reference.normalise(fractions @ units)
    return axis, fractions @ ((units - axis) ** 2).sum(-1) / 2


@pytest.mark.slow(most=2)
@pytest.mark.parametrize(("dim", "count", "sets"), [(3, 3001, 5), (40, 6, 50), (700, 1500, 3)])
def test_a_batched_fit_is_each_set_alone_and_the_truth(dim, count, sets):
    for seed in range(12):
        x, weights = clustered_vectors(seed, count, dim), overlapping_weights(seed, sets, count)
        if seed % 2:  # Opposite points would make nearly every set wide.
            x = abs(x)
        together = jax.device_get(vmf.fit(x, weights))
        for axis, kappa, own in zip(*together, weights, strict=True):
            truth, shortfall = exact_fit(x, own)
            if shortfall > 0.99:
                continue
            for found, concentration in ((axis, kappa), jax.device_get(vmf.fit(x, own))):
                assert reference.split(found, truth)[0] * (1 - shortfall) <= 4 * EPS, seed
                # The mean cosine is 1 − (dim − 1)/2κ in a tight set, where it rounds to 1.
                is_tight = shortfall < 1e-6
                implied = (
                    (dim - 1) / (2 * concentration)
                    if is_tight
                    else implied_shortfall(dim, concentration)
                )
                assert abs((2 * implied) ** 0.5 - (2 * shortfall) ** 0.5) <= 8 * EPS, seed


def implied_shortfall(dim, kappa):
    order = mp.mpf(dim) / 2 - 1
    return float(
        1
        - mp.besseli(order + 1, float(kappa), maxterms=10**6)
        / mp.besseli(order, float(kappa), maxterms=10**6)
    )


@pytest.mark.slow(most=1)
@pytest.mark.parametrize("dim", [2, 3, 100])
def test_at_concentration_zero_the_soft_cone_is_distributed_as_the_hard_one(dim, dtype):
    edges = [0, 1e-6, 0.5, np.pi / 2, 3, np.pi]
    lo, hi = np.array(list(itertools.combinations(edges, 2)), dtype).T
    eps = np.finfo(dtype).eps
    levels = np.array([1e-30, 1e-9, 0.3, 0.9, 1 - eps], dtype)[:, None]
    soft, hard = (dim, dtype(0)), (dim, hi)
    theta = np.asarray(jaxcone.angle_quantile(levels, *hard, inner_angle=lo))
    found = vmf.angle_quantile(levels, *soft, angle=hi, inner_angle=lo)
    # A level's logarithm is rounded, which on the circle moves the angle by as much.
    assert (abs(found - theta) <= 16 * eps * theta * (1 - np.log(levels) / (dim - 1))).all()
    for name in ("angle_cdf", "angle_logpdf"):
        found = getattr(vmf, name)(theta[2], *soft, angle=hi, inner_angle=lo)
        expected = getattr(jaxcone, name)(theta[2], *hard, inner_angle=lo)
        np.testing.assert_allclose(found, expected, 0, 200 * eps)
    found = vmf.mean_cosine(*soft, angle=hi, inner_angle=lo)
    np.testing.assert_allclose(found, jaxcone.mean_cosine(*hard, inner_angle=lo), 0, 16 * eps)


@pytest.mark.slow(but="float32-3", keep="float32-1000000")
@pytest.mark.parametrize("dim", [2, 3, 8, 100, 10**6])
def test_a_quantile_is_where_the_cdf_crosses_its_level(dim, dtype):
    rng, eps, count = np.random.default_rng(dim), np.finfo(dtype).eps, 1500
    kappa = 10 ** rng.uniform(-2, 12, count) * (rng.random(count) < 0.9)
    lo, hi = np.sort([rng.choice([0, 1e-5, 0.5, 2], count), rng.choice([1, 3, np.pi], count)], 0)
    rare = 10 ** rng.uniform(-30, -0.3, count)
    u = np.where(np.arange(count) % 2, rare, 1 - np.maximum(rare**0.5, eps))
    u, kappa, lo, hi = (x.astype(dtype) for x in (u, kappa, lo, hi))
    slack = 32 * eps * u * (1 - np.log(u))
    for module, parameters in ((vmf, {"concentration": kappa}), (jaxcone, {})):
        parameters |= {"dim": dim, "angle": hi, "inner_angle": lo}
        theta = np.asarray(module.angle_quantile(u, **parameters))
        below, above = (module.angle_cdf(theta * (1 + k * eps), **parameters) for k in (-32, 32))
        assert ((below <= u + slack) & (u - slack <= above)).all(), module.__name__
