"""Moments over a band, by a quadrature of the density ∝ exp(κ·cos θ)·sin^(dim−2) θ.

The uniform cone has κ = 0.

An angle is given by its *offset* from the mode, and the density by its *height*, which is 1 there.
Heights neither overflow nor cancel, at any concentration or dimension. The mode is only a point
of reference, so it has no gradient, and JAX's own autodiff gives derivatives of every order.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcone._angle.band import make_band_no_grad
from jaxcone._angle.density import density, log_total_area, make_steep_band
from jaxcone._math.compiling import Terms, hide_broadcast, sum_terms
from jaxcone._math.derivatives import with_gradient
from jaxcone._math.floats import divide, is_double, is_positive, positive_or_one, tiny
from jaxcone._math.logarithms import LARGEST_POWER_BY_SQUARING, exp, expm1, log, log1p
from jaxcone._math.traces import traced_once
from jaxcone._math.trigonometry import (
    angle_from_sin_cos_no_grad,
    log_sin_0_to_pi,
    sin_versine_within_pi,
    sincos_0_to_pi,
)
from jaxcone._vectors.cone import Angles

PANELS, NODES = 16, 5


def gauss_legendre(count: int, width: Array) -> tuple[np.ndarray, np.ndarray]:
    """The places and weights on [0, 1] (DLMF §3.5(v)). There are twice as many in float64."""
    places, weights = np.polynomial.legendre.leggauss(2 * count if is_double(width) else count)
    return ((places + 1) / 2).astype(width.dtype), (weights / 2).astype(width.dtype)


class Point(NamedTuple):
    height: Array
    # cos θ − cos mode and sin θ − sin mode are held as differences, which a large κ or dimension
    # would otherwise round away.
    delta_cos: Array
    delta_sin: Array


class Profile(NamedTuple):
    # The dimension is a `Dim`, and so stays static under `jit`.
    dim: int
    concentration: Array
    mode: Array
    # The mode's sine and cosine are stored, since every node of a quadrature needs them.
    sin: Array
    cos: Array
    # All but a negligible fraction of the mass lies between these two offsets, so the quadrature
    # spends no node outside them.
    start: Array
    stop: Array

    @property
    def width(self) -> Array:
        return self.stop - self.start

    @jax.jit
    def at(self, offset: Array) -> Point:
        """The distribution at offsets, which may have leading axes of their own."""
        extra = range(offset.ndim - self.mode.ndim)
        kappa, sin, cos = (
            jnp.expand_dims(x, extra) for x in (self.concentration, self.sin, self.cos)
        )
        sine, versine = sin_versine_within_pi(offset)
        delta_cos, delta_sin = -sin * sine - cos * versine, cos * sine - sin * versine
        power, growth = self.dim - 2, delta_sin * divide(1.0, positive_or_one(sin))
        if power <= LARGEST_POWER_BY_SQUARING:
            return Point(exp(kappa * delta_cos) * (1 + growth) ** power, delta_cos, delta_sin)
        log_ratio = log1p(jnp.maximum(growth, -0.999))
        return Point(exp(kappa * delta_cos + float(power) * log_ratio), delta_cos, delta_sin)

    def nodes(self, start: Array, width: Array) -> Point:
        """A panel's nodes on a leading axis, whose heights sum to its mean height."""
        places, weights = (
            x.reshape((-1,) + (1,) * max(start.ndim, width.ndim))
            for x in gauss_legendre(NODES, width)
        )
        point = self.at(start[None] + width[None] * places)
        return point._replace(height=point.height * weights)

    def panel_nodes(self) -> Point:
        """The nodes of each of the equal panels from `start` to `stop`, on two leading axes."""
        width = (self.width / PANELS)[None]
        index = lax.broadcasted_iota(width.dtype, (PANELS, *(1,) * self.mode.ndim), 0)
        return self.nodes(self.start[None] + index * width, width)


def add_nodes(terms: Array) -> Array:
    """The sum over the leading axis, term by term, so that each row stays one expression."""
    return functools.reduce(jnp.add, jnp.unstack(terms))


def _free_mode(dim: int, kappa: Array) -> Array:
    """The mode on the whole sphere, where κ·sin²θ = (dim − 2)·cos θ."""
    if dim == 2:
        return jnp.zeros_like(kappa)
    half = dim / 2 - 1
    return angle_from_sin_cos_no_grad(
        jnp.sqrt(half + jnp.hypot(half, kappa)) * math.sqrt(2 * half), kappa
    )


def reach(dim: int, kappa: Array, sin: Array, cos: Array, side: Array | int, depth: float) -> Array:
    """A distance d to one side (±1) of an angle, beyond which the density has fallen by e^depth.

    There, derivative·sin d + bend·(1 − cos d), which is at most −log height, first reaches `depth`.
    """
    derivative = side * (kappa * sin - divide((dim - 2.0) * cos, positive_or_one(sin)))
    bend = kappa * cos + (dim - 2.0)
    turn = jnp.sqrt(abs(bend - depth / 2)) * math.sqrt(2 * depth)
    bends_enough = bend > depth / 2
    root = jnp.where(
        bends_enough,
        jnp.hypot(derivative, turn),
        jnp.sqrt(derivative - turn) * jnp.sqrt(derivative + turn),
    )
    distance = 2 * angle_from_sin_cos_no_grad(jnp.full_like(root, depth), derivative + root)
    return jnp.where(bends_enough | (derivative > turn), distance, 4)


def narrowest_cap(dim: int, angle: Array) -> float:
    """Below this angle, the offsets of a cap's quadrature nodes would underflow."""
    return (1e3 * dim + 5e7) * tiny(angle)


def _resolvable(dim: int, angles: Angles) -> Angles:
    """Give a band of no width the least that can be resolved, and so the limit's derivatives."""
    lo, hi = lax.stop_gradient(angles)
    least = 1e3 * dim * tiny(hi)
    hi = jnp.maximum(hi, narrowest_cap(dim, hi))
    return Angles(jnp.minimum(lo, hi - jnp.maximum(hi * float(jnp.finfo(hi.dtype).eps), least)), hi)


@traced_once
def make_profile(dim: int, concentration: Array, angles: Angles) -> Profile:
    concentration, *edges = jnp.broadcast_arrays(hide_broadcast(concentration), *angles)
    kappa, (lo, hi) = lax.stop_gradient(concentration), _resolvable(dim, Angles(*edges))
    mode = jnp.clip(_free_mode(dim, kappa), lo, hi)
    sin, cos = sincos_0_to_pi(mode)
    inward, outward = (
        reach(dim, kappa, sin, cos, side, 52 if is_double(sin) else 30) for side in (-1, 1)
    )
    start = jnp.maximum(with_gradient(lo - mode, edges[0]), -inward)
    stop = jnp.minimum(with_gradient(hi - mode, edges[1]), outward)
    return Profile(dim, concentration, mode, sin, cos, start, stop)


class Summary(NamedTuple):
    angles: Angles
    profile: Profile
    mean_height: Array
    mean_delta_cos: Array

    def means(self, functions: Callable[[Point], Terms]) -> Terms:
        """The expectations of some functions of the angle."""
        return _average(self.profile, functions)[1:]

    @property
    def log_mass(self) -> Array:
        """log ∫ exp(κ·(cos θ − cos mode)) dS."""
        dim, mode = self.profile.dim, self.profile.mode
        power = (dim - 2.0) * log_sin_0_to_pi(mode) if dim > 2 else 0
        return log_total_area(dim - 1) + power + log(self.mean_height * self.profile.width)


def _average(profile: Profile, functions: Callable[[Point], Terms]) -> Terms:
    """The mean height, and then the expectation of each function."""
    width = profile.width / PANELS

    def over_panel(index: Array) -> Terms:
        nodes = profile.nodes(profile.start + index * width, width)
        return add_nodes(nodes.height), *(add_nodes(nodes.height * x) for x in functions(nodes))

    total, *sums = sum_terms(over_panel, np.arange(PANELS, dtype=width.dtype))
    return total / PANELS, *(divide(x, total) for x in sums)


def _summarise_profile(angles: Angles, profile: Profile) -> Summary:
    return Summary(angles, profile, *_average(profile, lambda point: (point.delta_cos,)))


@traced_once
def summarise(dim: int, concentration: Array, angles: Angles) -> Summary:
    return _summarise_profile(angles, make_profile(dim, concentration, angles))


@traced_once
def summarise_from_edge(dim: int, concentration: Array, angles: Angles) -> Summary:
    """`summarise`, but where all the mass is pressed against one edge, the mode moves with it.

    The quadrature then stays in place, and second derivatives in that edge do not cancel.
    """
    profile, (lo, hi) = make_profile(dim, concentration, angles), angles
    at_lo = (profile.mode == lo) & (profile.stop < hi - lo)
    at_hi = (profile.mode == hi) & (profile.start > lo - hi)
    # Nearer a pole than this, the derivative of 1/sin would overflow.
    follows = (at_lo | at_hi) & (profile.sin > tiny(hi) ** 0.25)
    mode = with_gradient(profile.mode, jnp.where(follows, jnp.where(at_lo, lo, hi), 0))
    ends = (jnp.where(follows, lax.stop_gradient(x), x) for x in (profile.start, profile.stop))
    sin, cos = (
        jnp.where(follows, following, fixed)
        for following, fixed in zip(sincos_0_to_pi(mode), (profile.sin, profile.cos), strict=True)
    )
    return _summarise_profile(angles, Profile(dim, profile.concentration, mode, sin, cos, *ends))


def _summarise_uniform(dim: int, angles: Angles) -> Summary:
    return summarise(dim, jnp.zeros_like(angles.hi), lax.stop_gradient(angles))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _moments(dim: int, angles: Angles) -> tuple[Array, Array]:
    """The means of cos θ − cos mode, and of its square."""
    summary = _summarise_uniform(dim, angles)
    return summary.mean_delta_cos, summary.means(lambda point: (point.delta_cos**2,))[0]


@_moments.defjvp
def _moments_jvp(
    dim: int, primals: tuple[Angles], tangents: tuple[Angles]
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    # Leibniz's rule spares differentiating the quadrature. With f the density, any mean has
    # dE[g] = f(hi)·(g(hi) − E[g])·dhi − f(lo)·(g(lo) − E[g])·dlo.
    ((lo, hi),), ((d_lo, d_hi),) = primals, tangents
    profile, moments = _summarise_uniform(dim, *primals).profile, _moments(dim, *primals)

    def pull(edge: Array, order: int) -> Array:
        delta_cos = profile.at(edge - profile.mode).delta_cos
        return density(dim, edge, lo, hi) * (delta_cos**order - moments[order - 1])

    first, second = (pull(hi, order) * d_hi - pull(lo, order) * d_lo for order in (1, 2))
    return moments, (first, second)


def mean_cos(dim: int, angles: Angles) -> Array:
    (lo, hi), band = angles, make_band_no_grad(dim, *angles)
    mode, a = band.mode, (dim - 1) / 2
    mean = _summarise_uniform(dim, angles).profile.cos + _moments(dim, angles)[0]
    # Across the equator the two sides cancel in the quadrature, but not in the closed form
    # (sin^(dim−1) hi − sin^(dim−1) lo) / ((dim − 1)·∫ sin^(dim−2)).
    excess = band.inner.deviance - band.outer.deviance
    nearer = exp(-a * jnp.minimum(band.inner.deviance, band.outer.deviance))
    closed = -jnp.sign(excess) * nearer * expm1(-a * abs(excess))
    closed = divide(closed, positive_or_one(2 * a * band.relative_area))
    mean = with_gradient(jnp.where(mode.at_hi | mode.at_lo, mean, closed), mean)
    steep = make_steep_band(dim, lo, hi)
    mean = jnp.where(steep.applies, with_gradient(mean, steep.mean_cos), mean)
    # A band of no width has no density; its series in the width gives the derivatives.
    curvature = jnp.where(
        is_positive(mode.sin), (2 * dim - 3) / 24, jnp.full_like(hi, a / (dim + 1) - 1 / 8)
    )
    series = sincos_0_to_pi((lo + hi) / 2)[1] * (1 - curvature * (hi - lo) ** 2)
    return jnp.where(angles.have_width, mean, series)


def variances(dim: int, angles: Angles) -> tuple[Array, Array]:
    """The variance of a sample along the axis, and along each direction orthogonal to it."""
    mode, (first, second) = _summarise_uniform(dim, angles).profile, _moments(dim, angles)
    on_rim = sincos_0_to_pi((angles.lo + angles.hi) / 2)[0] ** 2
    across = jnp.where(angles.have_width, mode.sin**2 - 2 * mode.cos * first - second, on_rim)
    return jnp.where(angles.have_width, second - first**2, 0), across / float(dim - 1)
