"""The von Mises–Fisher distribution in mpmath, by adaptive quadrature in the angle."""

import functools
import itertools
from typing import NamedTuple

import mpmath as mp
import numpy as np
from scipy import integrate

from references.reference import exact

CONCENTRATIONS = (0, 1e-4, 0.3, 3, 17, 100, 3e3, 1e5, 1e8)
# The whole sphere; cones that hold the mode or lie far from it; a thin one and a narrow one.
CONES = ((0, np.pi), (0, 1.5), (0.3, 1.1), (2, np.pi), (1, 1.0001), (0, 1e-3))


def cases(dtype):
    """Concentrations, inner angles and angles, which are the same numbers in either dtype."""
    table = np.float32([(kappa, *cone) for kappa in CONCENTRATIONS for cone in CONES]).T
    table = table.astype(dtype)
    table[2] = np.minimum(table[2], dtype(np.pi))
    return table


def _frame(dim, kappa, lo, hi):
    """The mode, a length over which the density changes, and its log relative to the mode's."""
    power = dim - 2
    free = mp.acos(2 * kappa / (power + mp.hypot(power, 2 * kappa))) if power else 0
    mode = min(max(free, lo), hi)
    sin, cos = mp.sin(mode), mp.cos(mode)
    derivative = abs(kappa * sin - (power and power * cos / sin))
    scale = min(1 / (derivative + mp.sqrt(kappa + (power and power / sin**2)) + 1), hi - lo)

    def log_height(theta):
        return kappa * (mp.cos(theta) - cos) + (power and power * mp.log(abs(mp.sin(theta)) / sin))

    return mode, scale, log_height


class Moments(NamedTuple):
    log_normalizer: object
    mean_cosine: object
    entropy: object
    variance: object  # of the cosine
    units: dict  # for the first three: what rounding alone costs, over eps


@functools.cache
def moments(dim, kappa, lo=0.0, hi=np.pi):
    kappa, lo, hi = mp.mpf(float(kappa)), exact(lo), mp.pi if hi >= np.pi else exact(hi)
    mode, scale, log_height = _frame(dim, kappa, lo, hi)
    marks = [sign * step for sign in (-1, 1) for step in (0, 3, 10, 30, 100, 300)]
    ends = sorted({min(max(mark, (lo - mode) / scale), (hi - mode) / scale) for mark in marks})

    @functools.cache
    def point(step):
        theta = mode + scale * step
        return mp.exp(log_height(theta)), (mp.cos(theta) - mp.cos(mode)) / scale

    mass, first, second = (
        mp.quad(lambda s, k=k: point(s)[0] * point(s)[1] ** k, ends, method="gauss-legendre")
        for k in range(3)
    )
    mean = mp.cos(mode) + scale * first / mass
    variance = scale**2 * (second / mass - (first / mass) ** 2)
    half = mp.mpf(dim - 1) / 2
    log_z = mp.log(2 * mp.pi**half * mass * scale) - mp.loggamma(half) + kappa * mp.cos(mode)
    log_z += (dim - 2) * mp.log(mp.sin(mode)) if dim > 2 else 0
    entropy = log_z - kappa * mean
    # θ·f(θ) and cos θ − E[cos θ] at each edge but π, which stands for itself.
    edges = [
        (theta * mp.exp(log_height(theta)) / (mass * scale), mp.cos(theta) - mean)
        for theta in (lo, hi)
        if 0 < theta < mp.pi
    ]
    units = {
        "log_normalizer": 1 + abs(log_z) + abs(kappa * mean) + sum(f for f, _ in edges),
        "mean_cosine": abs(mean) + kappa * variance + sum(f * abs(c) for f, c in edges) + 1e-30,
        "entropy": 1 + abs(entropy) + kappa**2 * variance,
    }
    units["entropy"] += sum(f * abs(1 - kappa * c) for f, c in edges)
    return Moments(log_z, mean, entropy, variance, units)


def divergence(dim, kappa_p, kappa_q, apart):
    """KL(p ‖ q) for axes this far apart, and what rounding alone costs in it, over eps."""
    p, q = moments(dim, kappa_p, 0.0, np.pi), moments(dim, kappa_q, 0.0, np.pi)
    kappa_p, kappa_q, cos = mp.mpf(float(kappa_p)), mp.mpf(float(kappa_q)), mp.cos(apart)
    value = q.log_normalizer - p.log_normalizer + (kappa_p - kappa_q * cos) * p.mean_cosine
    sensitivity = kappa_p * p.variance * abs(kappa_p - kappa_q * cos)
    sensitivity += kappa_q * (
        abs(q.mean_cosine - p.mean_cosine * cos) + p.mean_cosine * mp.sin(apart)
    )
    return value, 1 + value + sensitivity


def errors(function, dim, dtype):
    """The errors, in units, of `log_normalizer`, `mean_cosine` or `entropy` over all the cases."""
    name, table = function.__name__, cases(dtype)
    values = function(dim, table[0], inner_angle=table[1], angle=table[2]).tolist()
    for value, case in zip(values, table.T.tolist(), strict=True):
        truth = moments(dim, *case[:2], min(case[2], np.pi))
        yield abs(value - getattr(truth, name)) / truth.units[name] / float(np.finfo(dtype).eps)


def divergence_errors(function, dim, dtype):
    """The same for `kl_divergence`: near and far concentrations, about near and far axes."""
    kappas = np.float32(CONCENTRATIONS)
    pairs = [*itertools.product(kappas, kappas), *((k, k * np.float32(0.99)) for k in kappas)]
    pairs, axis = np.array(pairs, dtype), np.eye(1, dim, dtype=dtype)
    for apart in (0, 1e-3, 2):
        other = dtype(np.cos(apart)) * axis + dtype(np.sin(apart)) * axis[:, ::-1]
        angle = mp.atan2(float(other[0, -1]), float(other[0, 0]))
        values = function(axis, pairs[:, 0], other, pairs[:, 1]).tolist()
        for value, pair in zip(values, pairs.tolist(), strict=True):
            truth, unit = divergence(dim, *pair, angle)
            yield abs(value - truth) / unit / float(np.finfo(dtype).eps)


@functools.cache
def _log_bessel(dim, kappa):
    """log Z, less its value at 0."""
    return mp.log(mp.hyp0f1(mp.mpf(dim) / 2, kappa**2 / 4, maxterms=10**6))


def log_mgf(z, axis, kappa):
    z, axis = (np.array([mp.mpf(float(c)) for c in v]) for v in (z, axis))
    natural = z + axis * (kappa / mp.sqrt(axis @ axis))
    return _log_bessel(len(z), mp.sqrt(natural @ natural)) - _log_bessel(len(z), mp.mpf(kappa))


def mgf_errors(function, dim, dtype):
    """The errors of pairwise `log_mgf`, in eps·(1 + |value| + |z|)."""
    rng, eps = np.random.default_rng(dim), float(np.finfo(dtype).eps)
    kappas = np.array([0, 1e-4, 1, 3, 10, 40, 800, 1e5, 1e7], dtype)
    axes = np.where(np.arange(len(kappas))[:, None] % 2, 1, rng.normal(size=dim)).astype(dtype)
    units = axes / np.linalg.norm(np.float64(axes), axis=-1, keepdims=True)
    toward = [rng.normal(size=dim) / dim**0.5, units[0], -units[1]]
    z = [length * v for v in toward for length in (1e-3, 0.7, 2.5, 7, 30, 1e3, 1e6)]
    z = np.array([np.zeros(dim), *z, *(-kappas[2:, None] * units[2:])], dtype)
    for vector, row in zip(z, function(z[:, None], axes, kappas).tolist(), strict=True):
        for axis, kappa, value in zip(axes, kappas.tolist(), row, strict=True):
            truth = log_mgf(vector, axis, kappa)
            yield (
                float(abs(value - truth) / (1 + abs(truth) + np.linalg.norm(np.float64(vector))))
                / eps
            )


def angle_cdf(dim, kappa, lo=0.0, hi=np.pi):
    """The angle's CDF as a vectorised float64 function, good to 1e-6, by Simpson's rule."""
    kappa, lo, hi = float(kappa), float(lo), min(float(hi), np.pi)
    mode, scale = map(float, _frame(dim, *map(mp.mpf, (kappa, lo, hi)))[:2])
    grid = np.linspace(max(lo, mode - 60 * scale), min(hi, mode + 60 * scale), 40001)
    density = -2 * kappa * np.sin((grid + mode) / 2) * np.sin((grid - mode) / 2)
    if dim > 2:
        density += (dim - 2) * np.log(np.maximum(np.sin(grid) / np.sin(mode), 1e-300))
    mass = integrate.cumulative_simpson(np.exp(density), initial=0)
    return lambda theta: np.interp(theta, grid, mass / mass[-1])


def sphere_errors(function, dim, dtype):
    """The same as `errors`, for the closed forms on the whole sphere."""
    kappas = np.float32([*CONCENTRATIONS, 1, 6, 10, 30, dim / 2, 3 * dim]).astype(dtype)
    name, eps = function.__name__, float(np.finfo(dtype).eps)
    for value, kappa in zip(function(dim, kappas).tolist(), kappas.tolist(), strict=True):
        truth = moments(dim, kappa, 0.0, np.pi)
        yield abs(value - getattr(truth, name)) / truth.units[name] / eps


def angle_distribution(dim, kappa, lo, hi, theta):
    """The probabilities below and above an angle inside the cone, and its log density."""
    lo, hi = float(lo), min(float(hi), np.pi)
    whole = moments(dim, kappa, lo, hi).log_normalizer
    tails = (
        mp.exp(moments(dim, kappa, *ends).log_normalizer - whole)
        for ends in ((lo, theta), (theta, hi))
    )
    half = mp.mpf(dim - 1) / 2
    rim = mp.log(2 * mp.pi**half) - mp.loggamma(half) + (dim - 2) * mp.log(mp.sin(theta))
    return *tails, rim + kappa * mp.cos(theta) - whole


def mean_distance(dim, kappa):
    """E[1 − cos θ] on the whole sphere, by quadrature of that quantity itself."""
    with mp.workdps(80):  # The log density cancels by as many digits as κ has.
        mode, scale, log_height = _frame(dim, mp.mpf(float(kappa)), 0, mp.pi)
        marks = (-40, -10, -3, 0, 3, 10, 40)
        ends = sorted({min(max(mark, -mode / scale), (mp.pi - mode) / scale) for mark in marks})

        def integral(weight):
            def integrand(step):
                theta = mode + scale * step
                return weight(theta) * mp.exp(log_height(theta))

            return mp.quad(integrand, ends, method="gauss-legendre", maxdegree=4)

        return integral(lambda theta: 2 * mp.sin(theta / 2) ** 2) / integral(lambda _: 1)


def distance_errors(function, dim, dtype):
    """The relative errors of `mean_cosine_distance`, in eps."""
    kappas = np.float32([*CONCENTRATIONS, 1e15, 1e30]).astype(dtype)
    for kappa, value in zip(kappas, function(dim, kappas).tolist(), strict=True):
        yield float(abs(value / mean_distance(dim, kappa) - 1)) / float(np.finfo(dtype).eps)


def survival_errors(function, dim, dtype):
    """The errors of `angle_logsf`, in eps·(|value| + θ·|derivative|), far into both tails."""
    rows = []
    for kappa, lo, hi in [(0, 0, np.pi), (3e3, 0, np.pi), (1e8, 0, np.pi), (17, 0.25, 1)]:
        mode = np.sqrt(dim / (kappa + dim)) if kappa else 1.5
        thetas = np.clip(mode * np.array([0.8, 1, 1.1, 2, 30]), 1.1 * lo, 0.95 * hi)
        rows += [(theta, kappa, lo, hi) for theta in np.unique(thetas)]
    theta, kappa, lo, hi = columns = np.array(rows, dtype).T
    values, found = function(theta, dim, kappa, inner_angle=lo, angle=hi).tolist(), []
    for value, (theta, *rest) in zip(values, columns.T.tolist(), strict=True):
        below, above, log_density = angle_distribution(dim, *rest, theta)
        true = mp.log(above) if above < below else mp.log1p(-below)
        size = abs(true) + theta * mp.exp(log_density) / above
        info = np.finfo(dtype)
        found.append(float(abs(value - true) / (float(info.eps) * size + float(info.tiny))))
    return np.array(found)
