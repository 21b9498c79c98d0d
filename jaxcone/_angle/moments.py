"""The mean and variance of cos θ over a band."""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcone._angle.band import Edge, Mode, deviance_at_offset, make_band
from jaxcone._angle.density import density
from jaxcone._math.derivatives import with_slope
from jaxcone._math.floats import divide, is_double, is_positive, positive_or_one
from jaxcone._math.logarithms import exp, expm1
from jaxcone._math.trigonometry import sincos


def _signed_cos(mode: Mode) -> Array:
    return jnp.where(mode.at_lo, -mode.cos, mode.cos)


def _delta_cos(mode: Mode, offset: Array) -> Array:
    """cos(mode + offset) − cos(mode), without the subtraction."""
    return -mode.sin * jnp.sin(offset) - 2 * _signed_cos(mode) * jnp.sin(offset / 2) ** 2


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _delta_cos_moments(dim: int, lo: Array, hi: Array) -> tuple[Array, Array]:
    """The means of `_delta_cos` and of its square, by Gauss–Legendre on each side of the mode."""
    band = make_band(dim, lo[..., None], hi[..., None])
    mode, power = band.mode, float(dim - 2)
    count, depth = (32, 40) if is_double(hi) else (16, 20)
    nodes, weights = (
        x.astype(hi.dtype).reshape((1,) * (mode.sin.ndim - 1) + (-1,))
        for x in np.polynomial.legendre.leggauss(count)
    )
    # Further out than this the density is below e^(−depth) of its peak.
    reach = mode.sin * depth / jnp.maximum(power * mode.cos, math.sqrt(power * depth / 2))
    reach = reach if dim > 2 else jnp.full_like(reach, math.pi)

    def side(edge: Edge, sign: int) -> tuple[Array, Array]:
        span = jnp.minimum(edge.span, reach)
        offset = span * (nodes + 1) / 2
        height = exp(-power / 2 * deviance_at_offset(mode.sin, mode.cos, offset))
        mass = divide(span, positive_or_one(mode.sin)) * weights * height
        return mass, _delta_cos(mode, sign * offset)

    sides = side(band.inner, -1), side(band.outer, 1)
    mass, delta_cos = (jnp.concatenate(pair, -1) for pair in zip(*sides, strict=True))
    total = positive_or_one(mass.sum(-1))
    return divide((mass * delta_cos).sum(-1), total), divide((mass * delta_cos**2).sum(-1), total)


@_delta_cos_moments.defjvp
def _delta_cos_moments_jvp(dim: int, primals: tuple, tangents: tuple) -> tuple[tuple, tuple]:
    # For any g:  dE[g] = f(hi)·(g(hi) − E[g])·dhi − f(lo)·(g(lo) − E[g])·dlo.
    (lo, hi), (d_lo, d_hi) = primals, tangents
    mode, moments = make_band(dim, lo, hi).mode, _delta_cos_moments(dim, lo, hi)

    def pull(edge: Array, order: int) -> Array:
        delta_cos = _delta_cos(mode, with_slope(mode.offset(lax.stop_gradient(edge)), edge))
        return density(dim, edge, lo, hi) * (delta_cos**order - moments[order - 1])

    return moments, tuple(pull(hi, order) * d_hi - pull(lo, order) * d_lo for order in (1, 2))


def mean_cos(dim: int, lo: Array, hi: Array) -> Array:
    band = make_band(dim, lo, hi)
    mode, a = band.mode, (dim - 1) / 2
    mean = _signed_cos(mode) + _delta_cos_moments(dim, lo, hi)[0]
    # Across the equator the two sides cancel in the quadrature, but not in the closed form
    # (sin^(dim−1) hi − sin^(dim−1) lo) / ((dim − 1)·∫ sin^(dim−2)).
    excess = band.inner.deviance - band.outer.deviance
    nearer = exp(-a * jnp.minimum(band.inner.deviance, band.outer.deviance))
    closed = -jnp.sign(excess) * nearer * expm1(-a * abs(excess))
    closed = divide(closed, positive_or_one(2 * a * band.spread))
    mean = with_slope(jnp.where(mode.at_hi | mode.at_lo, mean, closed), mean)
    # A band of no width has no density; its series in the width gives the derivatives.
    curvature = jnp.where(
        is_positive(mode.sin), (2 * dim - 3) / 24, jnp.full_like(hi, a / (dim + 1) - 1 / 8)
    )
    series = sincos((lo + hi) / 2)[1] * (1 - curvature * (hi - lo) ** 2)
    return jnp.where(is_positive(hi - lo), mean, series)


def variances(dim: int, lo: Array, hi: Array) -> tuple[Array, Array]:
    """The variance of a sample along the axis, and along each direction orthogonal to it."""
    mode, (first, second) = make_band(dim, lo, hi).mode, _delta_cos_moments(dim, lo, hi)
    mean_sin_squared = mode.sin**2 - 2 * _signed_cos(mode) * first - second
    mean_sin_squared = jnp.where(
        is_positive(hi - lo), mean_sin_squared, sincos((lo + hi) / 2)[0] ** 2
    )
    return second - first**2, mean_sin_squared / float(dim - 1)
