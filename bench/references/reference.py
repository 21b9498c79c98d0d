"""Independent references for the tests and benchmarks: mpmath, SciPy and float64 NumPy."""

import functools
import itertools

import mpmath as mp
import numpy as np
from scipy import integrate

mp.mp.dps = 40


def exact(x):
    """A float as an mpmath number. π as rounded up by float32 stands for π."""
    return min(mp.mpf(float(x)), mp.pi)


def log_integral(dim, lo, hi, weight=lambda theta: 1):
    """log |∫ weight·sin^(dim−2)| over [lo, hi], by adaptive quadrature outward from the mode."""
    if hi <= lo:
        return -mp.inf
    power = dim - 2
    mode = min(max(mp.pi / 2, lo), hi)
    peak = mp.sin(mode)
    scale = min(peak / (power * abs(mp.cos(mode)) + mp.sqrt(power) + 1), hi - lo)
    start, stop = (lo - mode) / scale, (hi - mode) / scale
    marks = [sign * step for sign in (-1, 1) for step in (0, 2, 8, 32, 128)]
    ends = sorted({min(max(mark, start), stop) for mark in marks})

    def relative(step):
        theta = mode + scale * step
        return weight(theta) * (mp.sin(theta) / peak) ** power

    total = mp.quad(relative, ends, method="gauss-legendre")
    return mp.log(abs(total) * scale) + power * mp.log(peak)


def log_whole(dim):
    """log ∫ sin^(dim−2) over [0, π]."""
    return mp.log(mp.beta(mp.mpf(dim - 1) / 2, mp.mpf(1) / 2))


@functools.cache
def log_fraction(dim, lo, hi):
    return min(log_integral(dim, exact(lo), exact(hi)) - log_whole(dim), mp.mpf(0))


def density(dim, theta, lo, hi):
    return mp.sin(exact(theta)) ** (dim - 2) / mp.exp(log_fraction(dim, lo, hi) + log_whole(dim))


def cdf(dim, theta, lo, hi):
    return mp.exp(log_fraction(dim, lo, theta) - log_fraction(dim, lo, hi))


def mean_cosine(dim, lo, hi):
    rise = mp.sin(exact(hi)) ** (dim - 1) - mp.sin(exact(lo)) ** (dim - 1)
    return rise / (dim - 1) / mp.exp(log_fraction(dim, lo, hi) + log_whole(dim))


def unit(dim, lo, hi, dtype):
    """What rounding alone costs in log F: eps·(1 + |log F| + Σ θ·|d log F/dθ|)."""
    sensitivity = sum(exact(theta) * density(dim, theta, lo, hi) for theta in (lo, hi))
    return float(np.finfo(dtype).eps) * (1 + abs(log_fraction(dim, lo, hi)) + sensitivity)


@functools.cache
def log_intersection(dim, angle1, angle2, separation):
    """From the sphere's shadow on the plane of the axes, in polar coordinates there.

    The shadow's radius exceeds r with probability (1 − r²)^((dim−2)/2), and each cap is a
    half-plane. For dim ≥ 3.
    """
    angle1, angle2, separation = map(exact, (angle1, angle2, separation))
    caps = [(mp.cos(angle1), 0), (mp.cos(angle2), separation)]
    power = mp.mpf(dim - 2) / 2

    def along_ray(phi):
        near, far = mp.mpf(0), mp.mpf(1)
        for height, centre in caps:
            lean = mp.cos(phi - centre)
            if lean > 0:
                near = max(near, height / lean)
            elif lean < 0:
                far = min(far, height / lean)
        return (1 - near**2) ** power - (1 - far**2) ** power if near < far else mp.mpf(0)

    crossing = mp.atan2(
        caps[1][0] - caps[0][0] * mp.cos(separation), caps[0][0] * mp.sin(separation)
    )
    kinks = {mp.mpf(0), mp.pi, crossing % mp.pi, crossing % mp.pi + mp.pi}
    for angle, centre in ((angle1, 0), (angle2, separation)):
        for offset in (0, angle, -angle, mp.pi / 2):
            kinks |= {(centre + offset) % mp.pi, (centre + offset) % mp.pi + mp.pi}
    ends = [*sorted(kinks), 2 * mp.pi]
    # mpmath's tolerance is absolute, so the integrand is brought to order 1 first.
    probes = [a + (b - a) * t for a, b in itertools.pairwise(ends) for t in (1e-9, 0.5, 1 - 1e-9)]
    peak = max(map(along_ray, probes))
    if peak == 0:
        return -mp.inf
    with mp.workdps(25):
        return mp.log(mp.quad(lambda phi: along_ray(phi) / peak, ends) * peak / (2 * mp.pi))


def angle_cdf(dim, lo, hi):
    """The angle's CDF as a vectorised float64 function, good to 1e-6, by Simpson's rule."""
    lo, hi = float(lo), min(float(hi), np.pi)
    mode = np.clip(np.pi / 2, lo, hi)
    reach = 40 * np.sin(mode) / ((dim - 2) * abs(np.cos(mode)) + 4 * np.sqrt(dim - 2) + 1e-9)
    grid = np.linspace(max(lo, mode - reach), min(hi, mode + reach), 20001)
    mass = integrate.cumulative_simpson((np.sin(grid) / np.sin(mode)) ** (dim - 2), initial=0)
    return lambda theta: np.interp(theta, grid, mass / mass[-1])


def normalise(x):
    x = np.asarray(x, np.longdouble)
    x = x / np.abs(x).max(-1, keepdims=True)
    return x / np.sqrt((x * x).sum(-1, keepdims=True))


def split(x, axis):
    """The angle of x from the axis, and its unit tangent, in extended precision."""
    x, axis = np.asarray(x, np.longdouble), normalise(axis)
    along = (x * axis).sum(-1, keepdims=True)
    offset = x - along * axis
    across = np.sqrt((offset * offset).sum(-1, keepdims=True))
    return np.arctan2(across, along)[..., 0], offset / np.where(across > 0, across, 1)


def slerp(x, y, t):
    """In mpmath, with θ. The vectors must not be opposite."""
    x, y = (np.array([mp.mpf(float(c)) for c in v]) for v in (x, y))
    x, y = x / mp.sqrt(x @ x), y / mp.sqrt(y @ y)
    offset = y - (x @ y) * x
    sin = mp.sqrt(offset @ offset)
    theta = mp.atan2(sin, x @ y)
    return x * mp.cos(t * theta) + offset * (mp.sin(t * theta) / sin if sin else 0), theta


def slerp_errors(function, dim, dtype):
    """The lengths of the errors, in eps·(1 + |t·θ|), at angles from 0 to within 30 eps of π."""
    rng, eps = np.random.default_rng(dim), float(np.finfo(dtype).eps)
    gaps = np.array([0, 1e-30, eps, 30 * eps, eps**0.5, 0.01, 0.3, 0.5, 1, 1.5])
    angles = np.concatenate([gaps, np.pi - gaps[3:]])[:, None]
    axes = normalise(
        [rng.normal(size=dim), np.ones(dim), np.eye(1, dim)[0] + 1e-4, np.eye(1, dim)[0]]
    )
    tangents = split(rng.normal(size=(len(axes), dim)), axes)[1]
    y = (2.7 * (np.cos(angles)[..., None] * axes + np.sin(angles)[..., None] * tangents)).astype(
        dtype
    )
    x, t = axes.astype(dtype), np.array([0, 0.3, 0.5, 1, -0.7, 2.5, 1000.25], dtype)
    found = np.asarray(function(x, y, t[:, None, None]))
    with mp.workdps(80):
        for step, angle, axis in np.ndindex(found.shape[:-1]):
            truth, theta = slerp(x[axis], y[angle, axis], float(t[step]))
            error = truth - found[step, angle, axis].tolist()
            yield float(mp.sqrt(error @ error) / (1 + abs(float(t[step]) * theta))) / eps


def ks_distance(values, cdf, forgive=0.0):
    """The KS statistic, when each value may be moved by up to `forgive` in the CDF's favour."""
    order = np.argsort(values)
    values = np.asarray(values, np.float64)[order]
    forgive = np.broadcast_to(np.asarray(forgive, np.float64), values.shape)[order]
    steps = np.arange(len(values) + 1) / len(values)
    return max(
        (steps[1:] - cdf(values + forgive)).max(), (cdf(values - forgive) - steps[:-1]).max()
    )


def intersection_cases(dim, dtype):
    """(angle1, angle2, separation) for each way in which two caps can meet."""
    half, step = np.pi / 2, dim**-0.5
    cases = [
        (np.pi / 3, np.pi / 3, np.pi / 3),
        (0.5, 1.2, 0.8),
        (1, 1, 1e-3),
        (1, 1.1, 2),
        (1e-3, 2e-3, 2e-3),
        (half - step, half + step, 1),
        (half + step, half + step / 2, 3),
        (0.7, 2.2, 2.6),
        (2, 2.5, 1.2),
        (2, 1.9, 2.8),
    ]
    return np.array(cases, dtype)


def map_errors(exp_map, log_map, dim, dtype):
    """The errors of `log_map` in eps·θ, and of `exp_map` in eps·(1 + θ), at angles up to near π."""
    rng, eps = np.random.default_rng(dim), float(np.finfo(dtype).eps)
    angles = np.array([30 * eps, 1e-4, 0.1, 0.49, 0.53, 1, 1.57, 2.5, np.pi - 1e-4])[:, None]
    base = normalise(rng.normal(size=(len(angles), dim)))
    across = split(rng.normal(size=base.shape), base)[1]
    points = (5 * (np.cos(angles) * base + np.sin(angles) * across)).astype(dtype)
    base, steps = (base / 3).astype(dtype), (angles * (across * 4 + base)).astype(dtype)
    found = zip(base, points, steps, log_map(base, points), exp_map(base, steps), strict=True)
    of_log, of_exp = [], []
    for row in found:
        x, y, step, tangent, end = (mp.matrix(np.float64(v).tolist()) for v in row)
        x, y = x / mp.norm(x), y / mp.norm(y)
        offset, step = (v - mp.fdot(v, x) * x for v in (y, step))
        theta, length = mp.atan2(mp.norm(offset), mp.fdot(x, y)), mp.norm(step)
        of_log.append(mp.norm(tangent - theta * offset / mp.norm(offset)) / theta)
        of_exp.append(mp.norm(end - mp.cos(length) * x - mp.sinc(length) * step) / (1 + length))
    return np.array([of_log, of_exp], float) / eps
