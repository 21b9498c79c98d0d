"""The angle on CPU, in loops of its own, with the derivatives that a gradient will need."""

import functools

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero

from jaxcone._angle.implicit import AngleDistribution, Polar, Precomputed
from jaxcone._math.random import Stream
from jaxcone._tuning.batches import in_two_levels
from jaxcone._tuning.storage import stored, to_pair, worth_keeping
from jaxcone._vectors.space import Space


def _draw_with_derivatives(
    space: Space, distribution: AngleDistribution[Precomputed], stream: Stream, moving: list[int]
) -> list[Array]:
    """The sine, the cosine, and the angle's derivative in each `moving` parameter."""

    def draw(
        distribution: AngleDistribution[Precomputed], stream: Stream
    ) -> tuple[Array, list[Array]]:
        leaves, structure = jax.tree.flatten(distribution)
        precomputed = distribution.precompute(space.dim)

        def with_derivative_in(place: int) -> tuple[Polar, Polar]:
            def moved(leaf: Array) -> Polar:
                own = [*leaves[:place], leaf, *leaves[place + 1 :]]
                return jax.tree.unflatten(structure, own).draw(precomputed, stream)

            return jax.jvp(moved, [leaves[place]], [jnp.ones_like(leaves[place])])

        pairs = [with_derivative_in(place) for place in moving]
        polar = pairs[0][0] if pairs else distribution.draw(precomputed, stream)
        return to_pair(polar[1:]), [derivative.angle for _, derivative in pairs]

    def staged(inputs: tuple[AngleDistribution[Precomputed], Stream]) -> tuple[Array, list[Array]]:
        distribution, stream = inputs
        stream = stream._replace(drawn=stored(lambda: stream.angle_bits(space.dtype)))
        return stored(lambda: draw(distribution, stream))

    pair, derivatives = in_two_levels(staged, stream.rows.shape, (distribution, stream))
    return [worth_keeping(x) for x in (pair.real, pair.imag, *derivatives)]


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def draw_stored_angle(
    space: Space, distribution: AngleDistribution[Precomputed], stream: Stream
) -> tuple[Array, Array]:
    sin, cos = _draw_with_derivatives(space, distribution, stream, [])
    return sin, cos


def _draw_jvp(
    space: Space,
    primals: tuple[AngleDistribution[Precomputed], Stream],
    tangents: tuple[AngleDistribution[Precomputed], Stream],
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    steps = jax.tree.leaves(tangents[0])
    moving = [place for place, step in enumerate(steps) if not isinstance(step, SymbolicZero)]
    sin, cos, *derivatives = _draw_with_derivatives(space, *primals, moving)
    step = sum(
        (x * steps[i] for x, i in zip(derivatives, moving, strict=True)), jnp.zeros_like(sin)
    )
    return (sin, cos), (cos * step, -sin * step)


draw_stored_angle.defjvp(_draw_jvp, symbolic_zeros=True)
