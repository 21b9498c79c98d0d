"""The angle of a uniform point in a cone, by any of the three methods."""

from dataclasses import dataclass, field
from typing import Literal, get_args

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcone._angle.band import Band, make_band_no_grad
from jaxcone._angle.distribution import Polar
from jaxcone._angle.implicit import differentiable
from jaxcone._angle.solvers.bisection import bisect
from jaxcone._angle.solvers.inverse import invert
from jaxcone._angle.solvers.rejection import reject
from jaxcone._math.random import Level, Stream
from jaxcone._vectors.cone import Angles

Method = Literal["inverse", "bisection", "rejection"]
METHODS: tuple[Method, ...] = get_args(Method)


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
