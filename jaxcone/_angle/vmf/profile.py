"""The density of the angle, relative to its mode, and a quadrature rule over it.

An angle is given by its *offset* from the mode, and the density by its *height*, which is 1 there.
Heights neither overflow nor cancel, at any concentration or dimension. The mode is only a point
of reference, so it has no gradient, and JAX's own autodiff gives derivatives of every order.
"""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcone._math.compiling import hide_broadcast
from jaxcone._math.derivatives import with_gradient
from jaxcone._math.floats import divide, is_double, positive_or_one, tiny
from jaxcone._math.logarithms import LARGEST_POWER_BY_SQUARING, exp, log1p
from jaxcone._math.trigonometry import (
    angle_from_sin_cos_no_grad,
    sin_versine_within_pi,
    sincos_0_to_pi,
)
from jaxcone._vectors.cone import Angles

PANELS, NODES = 16, 5


def gauss_legendre(count: int, like: Array) -> tuple[np.ndarray, np.ndarray]:
    """The places and weights on [0, 1] (DLMF §3.5(v)). There are twice as many in float64."""
    places, weights = np.polynomial.legendre.leggauss(2 * count if is_double(like) else count)
    return ((places + 1) / 2).astype(like.dtype), (weights / 2).astype(like.dtype)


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


def narrowest_cap(dim: int, like: Array) -> float:
    """Below this angle, the offsets of a cap's quadrature nodes would underflow."""
    return (1e3 * dim + 5e7) * tiny(like)


def _resolvable(dim: int, angles: Angles) -> Angles:
    """Give a band of no width the least that can be resolved, and so the limit's derivatives."""
    lo, hi = lax.stop_gradient(angles)
    least = 1e3 * dim * tiny(hi)
    hi = jnp.maximum(hi, narrowest_cap(dim, hi))
    return Angles(jnp.minimum(lo, hi - jnp.maximum(hi * float(jnp.finfo(hi.dtype).eps), least)), hi)


@jax.jit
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
