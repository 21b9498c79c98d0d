"""The O(n) rotation that takes e_n to a unit axis μ.

For t ⟂ e_n, the plane rotation from e = ±e_n to μ takes t + c·e to

    t + (c − k)·μ − k·e,      k = μ·t / (1 + e·μ).

That is singular at μ = −e, so e is e_n unless μ_n is below the seam.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxcone._vectors.direction import (
    Direction,
    block_dot,
    blocks,
    is_last,
    row_dot,
    stored_if_long,
)

# Far enough from −1 to keep rounding small, and away from the axes that people type.
_SEAM = -0.55


class Turn(NamedTuple):
    """The rotation toward an axis a, which need not be normalised."""

    last: Array  # a_n
    length: Array  # |a|

    @property
    def pole(self) -> Array:
        """The sign of e."""
        return jnp.where(self.last < _SEAM * self.length, -1, jnp.ones_like(self.last))

    def shift(self, overlap: Array) -> Array:
        """k, from a·t."""
        return overlap / (self.length + self.pole * self.last)

    def weights(self, along: Array, shift: Array) -> tuple[Array, Array]:
        """The multiples of a and of e_n that are added to t."""
        return (along - shift) * (1 / self.length), -self.pole * shift


def turn_toward(axis: Direction) -> Turn:
    return Turn(axis._replace(raw=axis.raw[..., -1:]).mended[..., 0], axis.length)


def place(tangent: Array, along: Array, shift: Array, axis: Direction) -> Array:
    """The image of tangent + along·e_n, given k. The tangent's last coordinate is ignored."""
    of_axis, of_last = turn_toward(axis).weights(along, shift)
    return (
        jnp.where(is_last(tangent), of_last[..., None], tangent) + of_axis[..., None] * axis.mended
    )


def place_coordinates(tangent: list[Array], along: Array, axis: Direction) -> list[Array]:
    """`place`, a coordinate at a time."""
    *leading, last = jnp.unstack(axis.mended, axis=-1)
    turn = Turn(last, axis.length)
    products = [t * a for t, a in zip(tangent, leading, strict=True)]
    overlap = sum(products[1:], products[0])
    of_axis, _ = turn.weights(along, turn.shift(overlap))
    # k cancels from the last coordinate, and XLA would store it for a second use.
    final = (along * last - turn.pole * overlap) / axis.length
    return [*(t + of_axis * a for t, a in zip(tangent, leading, strict=True)), final]


def _mirror(x: Array, turn: Turn) -> Array:
    """The tangent part of x. Past the seam it has had the half turn that takes e_n to −e_n."""
    mirrored = (turn.pole < 0)[..., None] & is_last(x, back=1)
    return jnp.where(is_last(x), 0, jnp.where(mirrored, -x, x))


def rotate(x: Array, axis: Direction) -> Array:
    """The image of any vector x."""
    turn = turn_toward(axis)
    tangent = _mirror(x, turn)
    return place(tangent, x[..., -1], turn.shift(row_dot(tangent, axis.mended)), axis)


def rotate_back(x: Array, axis: Direction) -> Array:
    """The vector whose image is x, for x ⟂ μ."""
    turn = turn_toward(axis)
    return _mirror(x - turn.shift(turn.pole * x[..., -1])[..., None] * axis.mended, turn)


def velocity(image: Array, axis: Direction, d_axis: list[Array]) -> list[Array]:
    """How the image of a fixed vector moves, in `blocks`, as the scaled axis moves by `d_axis`.

    It is (dμ·hᵀ − h·dμᵀ)·image with h = (e + μ)/(1 + e·μ), written out in a = |a|·μ so that
    reverse mode makes few passes over the rows.
    """
    turn, length = turn_toward(axis), axis.length
    a, x = blocks(axis.mended), blocks(image)
    along = stored_if_long(lambda: row_dot(axis.mended, image), image)
    stretch = block_dot(a, d_axis) / length**2
    of_d_axis = turn.shift(along / length + turn.pole * image[..., -1])
    of_h = turn.shift(block_dot(x, d_axis) - along * stretch)
    # Signs and a factor of 2 are moved onto the row's weights. XLA would otherwise store a
    # negated cotangent, and a broadcast of `a` that two loops share.
    of_axis = (of_d_axis * stretch + of_h / length) / -2
    moved = [
        of_d_axis[..., None] * d_block + of_axis[..., None] * (2 * block)
        for block, d_block in zip(a, d_axis, strict=True)
    ]
    widths = [(0, 0)] * of_h.ndim + [(a[-1].shape[-1] - 1, 0)]
    return [*moved[:-1], moved[-1] + jnp.pad((-turn.pole * of_h)[..., None], widths)]
