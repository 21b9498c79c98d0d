"""Compute vectors at a drawn angle from an axis, in stages arranged for XLA's loops.

Nothing here is differentiated. A "quarter turn" vector is the sample with π/2 added to its angle.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcone._angle.implicit import Polar
from jaxcone._calls.options import Shape, working_dtype
from jaxcone._calls.run import Plan, make_valid, mask_invalid
from jaxcone._random.gaussians import gaussians
from jaxcone._random.stream import Source, random_bits, to_short_direction
from jaxcone._sampler.cpu import (
    count_threads,
    interleave,
    pad_for_threads,
    pad_rows,
    stored,
    stored_pair,
    trim_rows,
)
from jaxcone._vectors.direction import (
    LONGEST_UNROLLED_ROW,
    Direction,
    is_last,
    make_direction,
    pad_last,
    row_dot,
    stored_if_long,
)
from jaxcone._vectors.rotation import place, place_coordinates, turn_toward

# In longer rows the loops along the batch are too small a share of the work to be worth padding.
_LONGEST_PADDED_ROW = 64


class Rows(NamedTuple):
    """The inputs of a draw. Each stage cleans them afresh, so that no clean copy is stored."""

    plan: Plan  # its kernel draws the angle
    source: Source
    arrays: dict[str, Array]
    shape: Shape  # the plan's, perhaps with its last axis padded or cut
    start: int = 0  # where a cut begins

    def take(self, name: str) -> Array:
        x, last = self.arrays[name], len(self.shape) - 1
        if self.shape == self.plan.shape or x.shape[last] == 1:
            return x
        if self.shape[-1] > self.plan.shape[-1]:
            return pad_rows(x, self.plan.shape, self.shape)
        return lax.slice_in_dim(x, self.start, self.start + self.shape[-1], axis=last)

    def polar(self) -> tuple[Polar, Array]:
        plan = self.plan
        inputs = {name: (kind, self.take(name)) for name, kind in plan.kinds if name != "axis"}
        angles, valid = make_valid(inputs, working_dtype(plan.dtype))
        options = {"source": self.source, "shape": self.shape, **dict(plan.options)}
        return plan.kernel(plan.dim, *angles, **options), valid

    def axis(self) -> Direction | None:
        if "axis" not in self.arrays:
            return None
        return make_direction(self.take("axis"), working_dtype(self.plan.dtype))


def _coordinates(rows: Rows, quarter_turn: bool) -> Callable[[], list[Array]]:
    def coordinates() -> list[Array]:
        (_, sin, cos), valid = rows.polar()
        across, along = (cos, -sin) if quarter_turn else (sin, cos)
        # The angle takes the first word of the same cipher block.
        bits = random_bits(rows.source.fold(0), rows.shape, sin.dtype)[1]
        tangent = [across * t for t in to_short_direction(bits, sin.dtype, rows.plan.dim - 1)]
        if (axis := rows.axis()) is None:
            columns = [*tangent, jnp.broadcast_to(along, rows.shape)]
        else:
            columns, valid = place_coordinates(tangent, along, axis), valid & axis.valid
        return [mask_invalid(column, valid) for column in columns]

    return coordinates


def _by_coordinates(rows: Rows, quarter_turn: bool) -> Array:
    """Two and three dimensions: no Gaussians, and every loop runs along the batch."""
    plan, last = rows.plan, len(rows.shape) - 1
    if rows.shape == plan.shape or all(x.shape[last] == 1 for x in rows.arrays.values()):
        return interleave(_coordinates(rows, quarter_turn), plan.dim)
    # Padding would copy the inputs, which here outweigh the result. The odd rows go separately.
    cut = plan.shape[-1] - plan.shape[-1] % count_threads()
    even = rows._replace(shape=(*plan.shape[:-1], cut))
    odd = Rows(
        plan,
        rows.source._replace(start=np.uint32(cut)),
        rows.arrays,
        (*plan.shape[:-1], plan.shape[-1] - cut),
        cut,
    )
    most = pad_rows(interleave(_coordinates(even, quarter_turn), plan.dim), even.shape, plan.shape)
    few = jnp.stack(_coordinates(odd, quarter_turn)(), axis=-1)
    return lax.dynamic_update_slice_in_dim(most, few, cut, last)


def _from_gaussians(rows: Rows, count: int) -> list[Array]:
    dim, dtype, axis = rows.plan.dim, working_dtype(rows.plan.dtype), rows.axis()
    # Unrolled sums can skip the last coordinate; a reduction needs it there, as a zero.
    width = dim if dim > LONGEST_UNROLLED_ROW else dim - 1
    noise = gaussians(rows.source.fold(1), (*rows.shape, width), dtype, zero_last=width == dim)

    def noise_length() -> Array:
        return jnp.sqrt(row_dot(noise(), noise()))

    def across_and_along() -> list[Array]:
        (_, sin, cos), valid = rows.polar()
        return [mask_invalid(weight, valid) for weight in (sin / noise_length(), cos)]

    def assemble(pair: Array) -> Array:
        tangent = pair.real[..., None] * pad_last(noise(), dim)
        if axis is None:
            return jnp.where(is_last(tangent), pair.imag[..., None], tangent)

        def shift() -> Array:
            overlap = pair.real * row_dot(noise(), axis.scaled[..., :width])
            return mask_invalid(turn_toward(axis).shift(overlap), axis.valid)

        return place(tangent, pair.imag, stored(shift), axis)

    pair = stored_pair(across_and_along)
    if count == 1:
        return [assemble(pair)]
    turned = stored_pair(lambda: [pair.imag / noise_length(), -pair.real * noise_length()])
    x = assemble(pair)
    return [x, stored_if_long(lambda: assemble(turned), x)]


def make_rows(plan: Plan, source: Source, arrays: dict[str, Array]) -> Rows:
    shape = pad_for_threads(plan.shape) if plan.dim <= _LONGEST_PADDED_ROW else plan.shape
    return Rows(plan, source, arrays, shape)


def compute_frame(rows: Rows, count: int) -> list[Array]:
    """The samples and, if `count` is 2, their quarter turns, with NaN in the invalid rows."""
    plan = rows.plan
    # These stages repeat the angle, which only a closed form makes cheap.
    if plan.dim <= 3 and dict(plan.options).get("method", "inverse") == "inverse":
        vectors = [_by_coordinates(rows, quarter_turn) for quarter_turn in (False, True)[:count]]
    else:
        vectors = _from_gaussians(rows, count)
    return [trim_rows(vector, plan.shape) for vector in vectors]
