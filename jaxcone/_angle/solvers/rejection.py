"""The "rejection" method: a flat-top envelope with exponential tails, on both sides of the mode.

At ξ = |θ − mode| / sin(mode) the density relative to its peak is at most
exp(−m·ξ·|cos mode| − m·ξ²/2), with m = dim − 2. The envelope is the lesser of 1 and the tangent
exponential where that bound is 1/e. It accepts over 80% of proposals in every cone.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxcone._angle.band import Band, Edge, drop_at_offset, log_tail, sine_loss
from jaxcone._angle.implicit import Draw, locate
from jaxcone._angle.solvers.inverse import invert
from jaxcone._math.floats import divide, is_double, positive_or_one
from jaxcone._math.logarithms import exp, expm1, log
from jaxcone._random.stream import Stream
from jaxcone._random.uniforms import Level, to_level

WORST_REJECTION_RATE = 0.2
# Below this sine a band's shape no longer depends on its size, and offsets might underflow.
_SMALLEST_SINE = 1e-10
# Up to here a power is as accurate by repeated squaring, and much cheaper than by a logarithm.
_LARGEST_PLAIN_POWER = 16


class _Side(NamedTuple):
    """The envelope on one side of the mode, in units of ξ."""

    flat: Array  # where the flat top ends
    end_height: Array  # the envelope at the band's edge
    tail_area: Array


class Proposal(NamedTuple):
    inward: Array
    drop: Array
    acceptance: Array  # the density over the envelope


def propose(band: Band, level: Level) -> Proposal:
    """The point at `level` of the envelope's own CDF."""
    mode, power = band.mode, float(band.dim - 2)
    slope = power * mode.cos
    rate = jnp.hypot(slope, math.sqrt(2 * power))
    knee = 2 / (slope + rate) - 1 / rate

    def side(edge: Edge, is_mode: Array) -> _Side:
        span = jnp.where(mode.sin > 0, divide(edge.span, positive_or_one(mode.sin)), 1)
        span = jnp.where(is_mode, 0, span)
        decay = -rate * jnp.maximum(span - knee, 0)
        return _Side(jnp.minimum(span, knee), exp(decay), -expm1(decay) / rate)

    inner, outer = side(band.inner, mode.at_lo), side(band.outer, mode.at_hi)
    inner_area = inner.flat + inner.tail_area
    area = inner_area + outer.flat + outer.tail_area
    inward = mode.at_hi | (~mode.at_lo & (level.below * area < inner_area))
    chosen = _Side(*(jnp.where(inward, a, b) for a, b in zip(inner, outer, strict=True)))

    from_edge = jnp.where(inward, level.below, level.above) * area
    in_tail = from_edge < chosen.tail_area
    height = jnp.where(in_tail, chosen.end_height + rate * from_edge, 1)
    xi = chosen.flat - jnp.where(in_tail, log(height) / rate, from_edge - chosen.tail_area)
    sin = jnp.maximum(mode.sin, _SMALLEST_SINE)
    place = sin, mode.cos, jnp.maximum(xi, 0) * sin
    drop = drop_at_offset(*place)
    if power <= _LARGEST_PLAIN_POWER:
        return Proposal(inward, drop, (1 - sine_loss(*place)) ** int(power) / height)
    return Proposal(inward, drop, exp(-power / 2 * drop) / height)


def _level_of(band: Band, proposal: Proposal, envelope_level: Level) -> Level:
    """The CDF at an accepted proposal, which only its derivatives need."""
    inward, drop, mass = proposal.inward, proposal.drop, band.mass
    tail = exp(log_tail(band.dim, band.mode, drop, band.mode.cos_at(drop)))
    edge_tail = jnp.where(inward, band.inner.tail, band.outer.tail)
    near = jnp.clip((tail - edge_tail) / positive_or_one(mass), 0, 1)
    # That difference cancels in a thin band, where the envelope is as good as the density.
    thin = mass < 4 * math.sqrt(jnp.finfo(mass.dtype).eps)
    return Level(
        jnp.where(thin, envelope_level.below, jnp.where(inward, near, 1 - near)),
        jnp.where(thin, envelope_level.above, jnp.where(inward, 1 - near, near)),
    )


def reject(band: Band, stream: Stream) -> Draw:
    """Each row of the stream keeps its first accepted proposal."""
    dtype = band.hi.dtype
    first = stream.angle_bits(dtype)
    if band.dim == 2:  # The envelope is the density itself.
        return invert(band, to_level(first, dtype))

    # The state is a row's latest proposal. Its last bit, which no level uses, marks it as accepted.
    def attempt(index: Array, kept: Array) -> Array:
        fresh, coin = stream.bits(dtype, index)
        accepted = to_level(coin, dtype).below <= propose(band, to_level(kept, dtype)).acceptance
        return jnp.where(accepted | (kept & 1 == 1), kept | 1, fresh >> 1 << 1)

    # Stopping once every row is done would make devices talk to each other. Instead the rounds
    # are fixed, so that running out is as rare as the rarest value of a uniform.
    rounds = math.ceil((53 if is_double(band.hi) else 32) / -math.log2(WORST_REJECTION_RATE))
    # The first state takes its sharding from the data, as the later ones do.
    start = (first >> 1 << 1) + (band.mass < 0).astype(first.dtype)
    kept = lax.fori_loop(1, rounds + 1, attempt, start)
    level = to_level(kept, dtype)
    proposal = propose(band, level)
    return locate(band, _level_of(band, proposal, level), proposal.inward, proposal.drop)
