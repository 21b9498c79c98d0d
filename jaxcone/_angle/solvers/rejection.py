"""The "rejection" method: a flat-top envelope with exponential tails, on both sides of the mode.

At ξ = |θ − mode| / sin(mode) the density relative to its peak is at most
exp(−m·ξ·|cos mode| − m·ξ²/2), with m = dim − 2. The envelope is the least of 1 and two
exponentials, which touch that bound where it has fallen by `_DEPTHS`.
"""

import functools
import math
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcone._angle.band import Band, Edge, deviance_at_offset, log_tail, sine_loss
from jaxcone._angle.implicit import Draw, locate
from jaxcone._angle.solvers.inverse import invert
from jaxcone._math.floats import divide, is_double, is_positive, positive_or_one
from jaxcone._math.logarithms import LARGEST_POWER_BY_SQUARING, exp, expm1, log
from jaxcone._math.random import Level, Stream, to_level

Arrays = TypeVar("Arrays")

# These two depths minimise the envelope's area for a Gaussian.
_DEPTHS = 0.36, 1.8
# Below this sine a band's shape no longer depends on its size, and offsets might underflow.
_SMALLEST_SINE = 1e-10


def worst_rejection_rate(dim: int) -> float:
    """The highest fraction of proposals that any cone rejects.

    The formula is fitted to measurements.
    """
    return 0.048 + 0.36 / dim


class _Exponential(NamedTuple):
    """The height exp(−rate·(ξ − origin))."""

    rate: Array
    origin: Array
    # The exponential touches the density's bound at this ξ. Two of them cross halfway between
    # theirs.
    touch: Array


class _Piece(NamedTuple):
    """The part of an exponential that the envelope uses, on one side of the mode."""

    area: Array
    end_height: Array


class Proposal(NamedTuple):
    inward: Array
    deviance: Array
    # The density and the envelope are both relative to the density's peak, so neither underflows.
    density: Array
    envelope: Array


def _tangent(power: float, slope: Array, depth: float) -> _Exponential:
    rate = jnp.hypot(slope, math.sqrt(2 * power * depth))
    touch = divide(2 * depth, slope + rate)
    return _Exponential(rate, touch - divide(depth, rate), touch)


def _piece(curve: _Exponential, start: Array, stop: Array) -> _Piece:
    height = exp(-curve.rate * (start - curve.origin))
    decay = -curve.rate * jnp.maximum(stop - start, 0)
    return _Piece(height * divide(-expm1(decay), curve.rate), height * exp(decay))


def _either(condition: Array, first: Arrays, second: Arrays) -> Arrays:
    return jax.tree.map(functools.partial(jnp.where, condition), first, second)


def propose(band: Band[int], level: Level) -> Proposal:
    """The point at `level` of the envelope's own CDF."""
    mode, power = band.mode, float(band.dim - 2)
    gentle, steep = (_tangent(power, power * mode.cos, depth) for depth in _DEPTHS)
    crossing = (gentle.touch + steep.touch) / 2

    def side(edge: Edge, is_mode: Array) -> tuple[Array, _Piece, _Piece]:
        """The width of the flat top, and the two pieces beyond it."""
        span = jnp.where(is_positive(mode.sin), divide(edge.span, positive_or_one(mode.sin)), 1)
        span = jnp.where(is_mode, 0, span)
        middle = _piece(gentle, gentle.origin, jnp.minimum(span, crossing))
        return jnp.minimum(span, gentle.origin), middle, _piece(steep, crossing, span)

    sides = side(band.inner, mode.at_lo), side(band.outer, mode.at_hi)
    inner_area, outer_area = (flat + middle.area + tail.area for flat, middle, tail in sides)
    area = inner_area + outer_area
    inward = mode.at_hi | (~mode.at_lo & (level.below * area < inner_area))
    flat, middle, tail = _either(inward, *sides)

    # The envelope's area is counted in from the band's edge, so that a rare level stays accurate.
    from_edge = jnp.where(inward, level.below, level.above) * area
    past_tail = from_edge - tail.area
    past_middle = past_tail - middle.area
    curve, piece, left = _either(
        past_tail < 0, (steep, tail, from_edge), (gentle, middle, past_tail)
    )
    height = jnp.where(past_middle < 0, piece.end_height + curve.rate * left, 1)
    xi = jnp.where(past_middle < 0, curve.origin - log(height) / curve.rate, flat - past_middle)
    sin = jnp.maximum(mode.sin, _SMALLEST_SINE)
    place = sin, mode.cos, jnp.maximum(xi, 0) * sin
    deviance = deviance_at_offset(*place)
    if power <= LARGEST_POWER_BY_SQUARING:
        return Proposal(inward, deviance, (1 - sine_loss(*place)) ** int(power), height)
    return Proposal(inward, deviance, exp(-power / 2 * deviance), height)


def _level_of(band: Band[int], proposal: Proposal, envelope_level: Level) -> Level:
    """The CDF at an accepted proposal, which only its derivatives need."""
    inward, deviance, mass = proposal.inward, proposal.deviance, band.mass
    tail = exp(log_tail(band.dim, band.mode, deviance, band.mode.cos_at(deviance)))
    edge_tail = jnp.where(inward, band.inner.tail, band.outer.tail)
    near = jnp.clip((tail - edge_tail) / positive_or_one(mass), 0, 1)
    # That difference cancels in a thin band, where the envelope is as good as the density.
    thin = mass < 4 * math.sqrt(jnp.finfo(mass.dtype).eps)
    return Level(
        jnp.where(thin, envelope_level.below, jnp.where(inward, near, 1 - near)),
        jnp.where(thin, envelope_level.above, jnp.where(inward, 1 - near, near)),
    )


def reject(band: Band[int], stream: Stream) -> Draw:
    """Each row of the stream keeps its first accepted proposal."""
    dtype = band.hi.dtype
    first = stream.angle_bits(dtype)
    if band.dim == 2:  # On the circle the density is flat, so no proposal would be rejected.
        return invert(band, to_level(first, dtype))

    # The state is a row's latest proposal. Its last bit, which no level uses, marks it as accepted.
    def attempt(index: Array, kept: Array) -> Array:
        fresh, coin = stream.bits(dtype, index)
        proposal = propose(band, to_level(kept, dtype))
        accepted = to_level(coin, dtype).below * proposal.envelope <= proposal.density
        return jnp.where(accepted | (kept & 1 == 1), kept | 1, fresh >> 1 << 1)

    # Stopping once every row is done would make devices talk to each other. Instead there are
    # so many proposals that all failing is as rare as the rarest value of a uniform. The last needs
    # no test, since it is kept either way.
    bits = 53 if is_double(band.hi) else 32
    proposals = math.ceil(bits / -math.log2(worst_rejection_rate(band.dim)))
    # The comparison adds 0. It gives the loop's first state the sharding of the data, which
    # `shard_map` requires since the later states have it.
    start = (first >> 1 << 1) + (band.mass < 0).astype(first.dtype)
    kept = lax.fori_loop(1, proposals, attempt, start)
    level = to_level(kept, dtype)
    proposal = propose(band, level)
    return locate(band, _level_of(band, proposal, level), proposal.inward, proposal.deviance)
