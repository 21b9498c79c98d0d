"""What the sampler asks of a distribution of the angle from the axis."""

from typing import NamedTuple, Protocol, TypeVar

from jax import Array

from jaxcone._math.random import Stream
from jaxcone._math.trigonometry import sincos_0_to_pi

Precomputed = TypeVar("Precomputed")


class Polar(NamedTuple):
    """An angle with its sine and cosine. Whichever of them goes unused is never computed."""

    angle: Array
    sin: Array
    cos: Array


class AngleDistribution(Protocol[Precomputed]):
    """A pytree of parameters, each a number for each row."""

    @property
    def iterates(self) -> bool:
        """Whether a draw runs a loop, and so costs too much to be repeated."""

    def precompute(self, dim: int) -> Precomputed:
        """All that can be found before a random number is seen, as a pytree with no gradient."""

    def draw(self, precomputed: Precomputed, stream: Stream) -> Polar:
        """An angle for each row of the stream, differentiable in the parameters."""


class FixedAngle(NamedTuple):
    """The distribution on a rim."""

    angle: Array

    @property
    def iterates(self) -> bool:
        return False

    def precompute(self, dim: int) -> None:
        return None

    def draw(self, precomputed: None, stream: Stream) -> Polar:
        return Polar(self.angle, *sincos_0_to_pi(self.angle))
