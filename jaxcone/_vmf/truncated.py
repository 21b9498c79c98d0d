"""The distribution in a cone: its normaliser, mean and entropy, by quadrature, and its draws.

A draw inverts a table of the CDF in a fixed number of steps.
Holding the level u = CDF(θ) fixed gives, for the density f and c = cos − E[cos],

    f(θ)·dθ = u·f(hi)·dhi + (1 − u)·f(lo)·dlo − (∫ c·f from lo to θ)·dκ.
"""

import itertools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcone._angle.implicit import Polar
from jaxcone._angle.moments import (
    PANELS,
    Point,
    Profile,
    Summary,
    add_nodes,
    make_profile,
    summarise,
)
from jaxcone._math.compiling import Terms
from jaxcone._math.derivatives import with_gradient
from jaxcone._math.floats import divide, is_double, positive_or_one, tiny
from jaxcone._math.logarithms import exp, expm1, log
from jaxcone._math.random import Level, Stream
from jaxcone._math.trigonometry import sin_versine_within_pi, sincos_0_to_pi
from jaxcone._vectors.cone import Angles


def log_normalizer(summary: Summary) -> Array:
    return summary.log_mass + summary.profile.concentration * summary.profile.cos


def entropy(summary: Summary) -> Array:
    return summary.log_mass - summary.profile.concentration * summary.mean_delta_cos


def mean_cos(summary: Summary) -> Array:
    profile, direct = summary.profile, summary.profile.cos + summary.mean_delta_cos

    def flux(edge: Array, offset: Array) -> Array:
        sin = jnp.where(edge < math.pi, sincos_0_to_pi(edge)[0], 0)
        return divide(sin * profile.at(offset).height, summary.mean_height * profile.width)

    def sin_squared_and_deviation(point: Point) -> Terms:
        return (profile.sin[None] + point.delta_sin) ** 2, abs(
            point.delta_cos - summary.mean_delta_cos[None]
        )

    mean_sin_squared, mean_deviation = summary.means(sin_squared_and_deviation)
    # Where the mean is small, the two sides of the mode cancel in `direct`, but not by parts:
    # (dim − 1)·E[cos θ] = κ·E[sin²θ] + [sin θ·f(θ)] from lo to hi.
    pull = profile.concentration * mean_sin_squared + flux(summary.angles.hi, profile.stop)
    push, count = flux(summary.angles.lo, profile.start), profile.dim - 1.0
    cancels = pull + push < count * (mean_deviation - abs(direct))
    return with_gradient(jnp.where(cancels, (pull - push) / count, direct), direct)


def log_density(summary: Summary, versine: Array) -> Array:
    """The log density, for surface measure, at a point with this 1 − cos θ."""
    peak = sin_versine_within_pi(summary.profile.mode)[1]
    return summary.profile.concentration * (peak - versine) - summary.log_mass


class Tails(NamedTuple):
    """Integrals over the first 0, 1, 2, … panels from each end, in units of a panel's width."""

    from_lo: list[Array]
    from_hi: list[Array]

    def from_nearer(self, level: Level) -> list[Array]:
        return [jnp.where(level.below < 0.5, *pair) for pair in zip(*self, strict=True)]


def _accumulate(terms: Array) -> Tails:
    """The running sums, panel by panel, of terms given at `Profile.panel_nodes`."""
    panels = jnp.unstack(add_nodes(terms))
    zero = jnp.zeros_like(panels[0])
    return Tails(*(list(itertools.accumulate(x, initial=zero)) for x in (panels, panels[::-1])))


def _panel(profile: Profile, level: Level, index: Array) -> tuple[Array, Array]:
    """Where the panel at `index` from the nearer end begins, and its signed width."""
    inward = level.below < 0.5
    stride = jnp.where(inward, profile.width, -profile.width) / PANELS
    return jnp.where(inward, profile.start, profile.stop) + index * stride, stride


def _guess(dim: int, fraction: Array, first: Array, last: Array) -> Array:
    """How far across a panel a fraction of its mass lies, from the heights at its two ends.

    The density is taken for a power of a straight line, as it is beside a pole.
    """
    power = float(dim - 2 if 2 < dim < 34 else 32)
    climb = log(jnp.maximum(divide(first, last), tiny(last))) / power
    climb = jnp.where(abs(climb) < 1e-3, 1e-3, climb)  # A flat line would give 0/0.
    floor = exp((power + 1) * climb)
    line = exp(log(floor + fraction * (1 - floor)) / (power + 1))
    return jnp.clip((line - exp(climb)) / -expm1(climb), 0, 1)


def _invert(profile: Profile, masses: Tails, level: Level) -> Array:
    """The offset at this level: find its panel, guess, and take Halley's steps."""
    tails = masses.from_nearer(level)
    target = jnp.minimum(*level) * tails[-1]
    index, before, after = jnp.zeros_like(target), tails[0], tails[1]
    for passed, following in itertools.pairwise(tails[1:]):
        index += (passed <= target).astype(index.dtype)
        before = jnp.where(passed <= target, passed, before)
        after = jnp.where(passed <= target, following, after)
    begin, stride = _panel(profile, level, index)
    ends = (profile.at(x).height for x in (begin, begin + stride))
    rest = target - before

    def improve(_: int, across: Array) -> Array:
        point = profile.at(begin + across * stride)
        mass = across * add_nodes(profile.nodes(begin, across * stride).height)
        newton = divide(rest - mass, positive_or_one(point.height))
        sin, cos = positive_or_one(profile.sin + point.delta_sin), profile.cos + point.delta_cos
        from_area = (profile.dim - 2.0) * cos * (stride / sin)
        log_derivative = from_area - profile.concentration * sin * stride
        return jnp.clip(across + newton / jnp.maximum(1 + newton * log_derivative / 2, 0.5), 0, 1)

    guess = _guess(profile.dim, divide(rest, after - before), *ends)
    return begin + stride * lax.fori_loop(0, 3 if is_double(stride) else 2, improve, guess)


def _derivative_in_concentration(summary: Summary, level: Level, offset: Array) -> Array:
    """f(θ)·∂θ/∂κ, from the shorter tail, where f is the height."""
    profile, nodes = summary.profile, summary.profile.panel_nodes()
    deviations = nodes.delta_cos - summary.mean_delta_cos[None, None]
    tails = _accumulate(nodes.height * deviations).from_nearer(level)
    end, stride = _panel(profile, level, jnp.zeros_like(offset))
    index = lax.stop_gradient(jnp.clip(jnp.floor((offset - end) / stride), 0, PANELS - 1))
    begin = end + index * stride
    part = profile.nodes(begin, offset - begin)
    whole = lax.select_n(index.astype("int32"), *jnp.broadcast_arrays(*tails[:PANELS]))
    partial = add_nodes(part.height * (part.delta_cos - summary.mean_delta_cos[None]))
    return -stride * whole - (offset - begin) * partial


@jax.custom_jvp
def _differentiable(profile: Profile, angles: Angles, level: Level, offset: Array) -> Array:
    """The offset that was found, as a function of the profile."""
    return offset


@_differentiable.defjvp
def _differentiable_jvp(
    primals: tuple[Profile, Angles, Level, Array], tangents: tuple[Profile, Angles, Level, Array]
) -> tuple[Array, Array]:
    (profile, angles, level, _), d_profile = primals, tangents[0]
    summary = summarise(profile.dim, profile.concentration, angles)
    offset = _differentiable(*primals)
    reciprocal = divide(1.0, positive_or_one(profile.at(offset).height))
    by_start = level.above * profile.at(profile.start).height * reciprocal
    by_stop = level.below * profile.at(profile.stop).height * reciprocal
    by_kappa = _derivative_in_concentration(summary, level, offset) * reciprocal
    by_ends = by_start * d_profile.start + by_stop * d_profile.stop
    return offset, by_ends + by_kappa * d_profile.concentration


class PanelledAngle(NamedTuple):
    """The distribution of the angle in a cone."""

    concentration: Array
    angles: Angles

    @property
    def iterates(self) -> bool:
        return True

    def precompute(self, dim: int) -> tuple[Profile, Tails]:
        profile = make_profile(dim, *lax.stop_gradient(self))
        return profile, _accumulate(profile.panel_nodes().height)

    def draw(self, precomputed: tuple[Profile, Tails], stream: Stream) -> Polar:
        (profile, masses), level = precomputed, stream.level(self.concentration.dtype)
        offset = _invert(profile, masses, level)
        offset = _differentiable(make_profile(profile.dim, *self), self.angles, level, offset)
        angle = with_gradient(jnp.clip(profile.mode + offset, *self.angles), offset)
        return Polar(angle, *sincos_0_to_pi(angle))
