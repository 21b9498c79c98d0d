"""The angle of a uniform point in a cone, by any of the three methods.

"inverse" solves for the *surprisal* −log(tail), with tails as in `Edge`, from a fitted guess by
Newton's method. "bisection" bisects the incomplete beta function about that answer.

"rejection" proposes under an envelope with a flat top, and exponential tails on both sides of it.
At ξ = |θ − mode| / sin(mode) the density relative to its peak is at most
exp(−m·ξ·|cos mode| − m·ξ²/2), with m = dim − 2. The envelope is the least of 1 and two
exponentials, which touch that bound where it has fallen by `_DEPTHS`.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeVar, get_args

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcone._angle.band import (
    Band,
    Edge,
    Mode,
    deviance_at_offset,
    log_tail,
    make_band_no_grad,
    pole_deviance,
    sine_loss,
)
from jaxcone._angle.fits import DimOrSweep, cap_factor, guess_depth, hemisphere_factor
from jaxcone._angle.implicit import Draw, Polar, differentiable, locate
from jaxcone._math.floats import divide, is_double, is_positive, positive_or_one, tiny
from jaxcone._math.logarithms import LARGEST_POWER_BY_SQUARING, exp, expm1, log
from jaxcone._math.random import Level, Stream, to_level
from jaxcone._math.trigonometry import sincos_0_to_pi
from jaxcone._vectors.cone import Angles

_HALVINGS = 3
Arrays = TypeVar("Arrays")
# These two depths minimise the envelope's area for a Gaussian.
_DEPTHS = 0.36, 1.8
# Below this sine a band's shape no longer depends on its size, and offsets might underflow.
_SMALLEST_SINE = 1e-10
Method = Literal["inverse", "bisection", "rejection"]
METHODS: tuple[Method, ...] = get_args(Method)


def solve_deviance(dim: DimOrSweep, mode: Mode, surprisal: Array) -> Array:
    """The deviance d with a·d − log(H(d)/H(0)) = surprisal."""
    a = (dim - 1) / 2
    surprisal = jnp.minimum(surprisal, a * pole_deviance(surprisal) + 30)
    mode_depth = jnp.minimum(-2 * log(mode.sin), pole_deviance(surprisal))
    # Near the equator the sine has rounded the depth away, and a series is enough for a guess.
    mode_depth = jnp.where(mode.cos < 0.1, mode.cos**2 * (1 + mode.cos**2 / 2), mode_depth)
    mode_surprisal = a * mode_depth + log(hemisphere_factor(dim) / mode.factor)
    deviance = guess_depth(dim, jnp.maximum(mode_surprisal + surprisal, 0)) - mode_depth
    # d(deviance)/d(surprisal) = cos·H/a rises from the mode's value to 1/a. Deep in a tail these
    # bounds are far tighter than the guess, which is a difference of two large depths.
    deviance = jnp.clip(deviance, surprisal * (mode.cos * mode.factor / a), surprisal / a)
    for _ in range(2 if is_double(surprisal) else 1):
        cos = mode.cos_at(deviance)
        factor = cap_factor(dim, cos)
        excess = a * deviance - surprisal - log(divide(factor, mode.factor))
        deviance = jnp.maximum(deviance - excess * cos * factor / a, 0)
    return deviance


def _invert_with(solve: Callable[[Array], Array], band: Band[int], level: Level) -> Draw:
    """Pick the side of the mode that holds `level`, and `solve` for its deviance."""
    mode, mass = band.mode, band.mass
    inward = mode.at_hi | (~mode.at_lo & (level.below * mass < 1 - band.inner.tail))
    tail = jnp.where(
        inward, band.inner.tail + level.below * mass, band.outer.tail + level.above * mass
    )
    deviance = solve(jnp.maximum(-log(tail), 0))
    return locate(band, level, inward, jnp.where(tail < 1, deviance, 0))


def _on_circle(band: Band[int], level: Level) -> Draw:
    """In two dimensions the angle is uniform."""
    lo, hi = band.lo, band.hi
    angle = jnp.minimum(lo + level.below * (hi - lo), hi)
    polar = Polar(angle, *sincos_0_to_pi(angle))
    return Draw(polar, level, jnp.zeros_like(angle), by_lo=level.above, by_hi=level.below)


def _on_two_sphere(band: Band[int], level: Level) -> Draw:
    """In three dimensions sin²(θ/2) and cos²(θ/2) are uniform, by Archimedes' theorem."""
    lo, hi = band.lo, band.hi
    (sin_lo, cos_lo), (sin_hi, cos_hi) = sincos_0_to_pi(lo / 2), sincos_0_to_pi(hi / 2)
    cos_lo, cos_hi = jnp.maximum(cos_lo, 0), jnp.maximum(cos_hi, 0)
    # Factoring out the larger end keeps the squares from underflowing in narrow cones.
    sin_ratio = divide(sin_lo, positive_or_one(sin_hi))
    cos_ratio = divide(cos_hi, positive_or_one(cos_lo))
    sin_root = jnp.sqrt(level.below + level.above * sin_ratio**2)
    cos_root = jnp.sqrt(level.above + level.below * cos_ratio**2)
    sin, cos = sin_hi * sin_root, cos_lo * cos_root
    angle = jnp.clip(2 * jnp.arctan2(sin, cos), lo, hi)
    roots = positive_or_one(sin_root * cos_root)
    return Draw(
        Polar(angle, 2 * sin * cos, (cos - sin) * (cos + sin)),
        level,
        deviance=band.mode.deviance(angle),
        by_lo=level.above * sin_ratio / roots,
        by_hi=level.below * cos_ratio / roots,
    )


def invert(band: Band[int], level: Level) -> Draw:
    """The angle whose CDF in the band is `level`."""
    if band.dim <= 3:
        return (_on_circle if band.dim == 2 else _on_two_sphere)(band, level)
    return _invert_with(functools.partial(solve_deviance, band.dim, band.mode), band, level)


def _betainc_tail(dim: int, sin: Array, cos: Array) -> Array:
    """I(sin²θ; a, 1/2). Near the equator sin²θ rounds to 1, so the complement takes cos²θ."""
    a = jnp.full_like(sin, (dim - 1) / 2)
    near_equator = a * cos * cos < 0.25
    value = jax.scipy.special.betainc(
        jnp.where(near_equator, 0.5, a),
        jnp.where(near_equator, a, 0.5),
        jnp.where(near_equator, cos * cos, sin * sin),
    )
    return jnp.where(near_equator, 1 - value, value)


def _surprisal_in_log_space(band: Band[int], deviance: Array) -> Array:
    return -log_tail(band.dim, band.mode, deviance, band.mode.cos_at(deviance))


def _surprisal_by_betainc(band: Band[int]) -> Callable[[Array], Array]:
    dim, mode = band.dim, band.mode
    mode_tail = _betainc_tail(dim, mode.sin, mode.cos)
    floor = tiny(mode_tail) / float(jnp.finfo(mode_tail.dtype).eps) ** 2
    trusted = (mode_tail >= floor) & (mode.sin >= floor**0.25) & (band.mass > 0.1)

    def by_betainc(deviance: Array) -> Array:
        tail = _betainc_tail(dim, mode.sin * exp(-deviance / 2), mode.cos_at(deviance))
        surprisal = -log(divide(tail, positive_or_one(mode_tail)))
        return jnp.where(trusted, surprisal, _surprisal_in_log_space(band, deviance))

    return by_betainc


class _Bracket(NamedTuple):
    """Two trial surprisals, and by how much the deviances fitted to them miss the true one."""

    ends: Array
    misses: Array


def _bisect_deviance(band: Band[int], surprisal: Array, uses_betainc: bool) -> Array:
    """The fitted solver gives the coordinate in which to bisect, and so a narrow first bracket."""
    in_log_space = functools.partial(_surprisal_in_log_space, band)
    measure = _surprisal_by_betainc(band) if uses_betainc else in_log_space

    def miss(trial: Array) -> Array:
        return measure(solve_deviance(band.dim, band.mode, trial)) - surprisal

    def halve(_: int, bracket: _Bracket) -> _Bracket:
        middle = bracket.ends.mean(0)
        error = miss(middle)
        replaced = jnp.stack([error < 0, ~(error < 0)])
        ends = jnp.where(replaced, middle[None], bracket.ends)
        return _Bracket(ends, jnp.where(replaced, error[None], bracket.misses))

    def narrow(steps: int, bracket: _Bracket) -> _Bracket:
        return lax.fori_loop(0, steps, halve, bracket)

    # The first bracket must hold the root, so its margin is well above the errors of the fit and of
    # betainc.
    margin = (1 + surprisal) * 2.0 ** (-30 if is_double(surprisal) else -13)
    ends = jnp.stack([jnp.maximum(surprisal - margin, 0), surprisal + margin])
    bracket = _Bracket(ends, lax.map(miss, ends))
    if uses_betainc:
        # A bracket that does not hold the root is replaced by one that does, and halved for longer.
        holds = ((bracket.misses[0] <= 0) | (ends[0] == 0)) & (bracket.misses[1] >= 0)
        wide = _Bracket(
            jnp.stack([0 * surprisal, 4 * surprisal + 4]),
            jnp.stack([-surprisal, 3 * surprisal + 4]),
        )
        bracket = jax.tree.map(lambda x, y: jnp.where(holds[None], x, y), bracket, wide)
        many = functools.partial(narrow, jnp.finfo(surprisal.dtype).nmant + 3)
        bracket = lax.cond(holds.all(), functools.partial(narrow, _HALVINGS), many, bracket)
    else:
        bracket = narrow(_HALVINGS, bracket)
    (left, right), (below, above) = bracket
    # Across what is left of the bracket the function is straight to rounding, so a secant step ends
    # the search.
    fraction = jnp.clip(-below / positive_or_one(above - below), 0, 1)
    return solve_deviance(band.dim, band.mode, left + fraction * (right - left))


def bisect(band: Band[int], level: Level) -> Draw:
    """The angle whose CDF in the band is `level`."""

    def solve(surprisal: Array) -> Array:
        in_log_space = functools.partial(_bisect_deviance, uses_betainc=False)
        # The relative error of betainc grows as dim·log(dim)·eps, JAX 0.10 cannot lower it inside
        # shard_map, and a TPU takes minutes to compile it.
        too_many = band.dim > (1024 if is_double(surprisal) else 32)
        if too_many or jax.sharding.get_abstract_mesh().manual_axes:
            return in_log_space(band, surprisal)
        by_betainc = functools.partial(_bisect_deviance, uses_betainc=True)
        return lax.platform_dependent(band, surprisal, tpu=in_log_space, default=by_betainc)

    return _invert_with(solve, band, level)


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


def iterates(method: Method) -> bool:
    return method != "inverse"


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class UniformAngle:
    """The distribution with density ∝ sin^(dim−2) θ between two angles."""

    angles: Angles
    method: Method = field(metadata={"static": True})

    @property
    def iterates(self) -> bool:
        return iterates(self.method)

    def precompute(self, dim: int) -> Band[int]:
        return make_band_no_grad(dim, *self.angles)

    def draw(self, precomputed: Band[int], stream: Stream) -> Polar:
        if self.method == "rejection":
            draw = reject(precomputed, stream)
        else:
            level = stream.level(precomputed.hi.dtype)
            draw = (invert if self.method == "inverse" else bisect)(precomputed, level)
        return differentiable(precomputed.dim, draw, *self.angles, None)


def quantile(dim: int, level: Level, lo: Array, hi: Array) -> Polar:
    """The angle whose CDF is `level.below`, differentiable in that and in the band's ends."""
    band = make_band_no_grad(dim, lo, hi)
    draw = invert(band, lax.stop_gradient(level))
    # The solver meets the band's ends only to rounding, and a caller expects them exactly.
    angle = jnp.where(level.above == 0, band.hi, draw.polar.angle)
    polar = draw.polar._replace(angle=jnp.where(level.below == 0, band.lo, angle))
    return differentiable(dim, draw._replace(polar=polar), lo, hi, level.below)
