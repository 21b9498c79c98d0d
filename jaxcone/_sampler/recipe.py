"""Uniform vectors at a drawn angle from an axis, and their derivative.

A sample x and its derivative in the angle, v, are orthonormal, and v is x a quarter turn on:

    dx = v·dθ + Ω·x,      dv = −x·dθ + Ω·v,      Ω the velocity of the rotation to the axis.
"""

import functools
from dataclasses import replace

import jax
import jax.numpy as jnp
from jax import Array

from jaxcone._calls.run import Plan
from jaxcone._random.stream import Source
from jaxcone._sampler.cpu import trim_rows
from jaxcone._sampler.stages import compute_frame, make_rows
from jaxcone._vectors.direction import blocks
from jaxcone._vectors.rotation import velocity


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _frame(plan: Plan, count: int, source: Source, arrays: dict[str, Array]) -> list[Array]:
    """The first `count` of x and v, with NaN in the invalid rows."""
    return compute_frame(make_rows(plan, source, arrays), count)


@_frame.defjvp
def _frame_jvp(plan: Plan, count: int, primals: tuple, tangents: tuple) -> tuple[list, list]:
    (source, arrays), (_, d_arrays) = primals, tangents
    x, v = frame = _frame(plan, 2, source, arrays)
    rows = make_rows(plan, source, arrays)

    def angle(arrays: dict[str, Array]) -> tuple[Array, Array]:
        polar, valid = rows._replace(arrays=arrays).polar()
        return trim_rows(polar.angle, plan.shape), trim_rows(valid, plan.shape)

    _, d_angle, valid = jax.jvp(angle, (arrays,), (d_arrays,), has_aux=True)
    axis = rows._replace(shape=plan.shape).axis()
    valid = jnp.broadcast_to(valid if axis is None else valid & axis.valid, plan.shape)[..., None]
    # Masking each row's tangent keeps its NaN out of the gradient of a shared parameter.
    d_angle = jnp.where(valid, d_angle[..., None], 0)

    def moved(vector: Array, ahead: Array) -> Array:
        parts = [block * d_angle for block in blocks(ahead)]
        if axis is not None:
            d_scaled = blocks(axis._replace(raw=d_arrays["axis"]).scaled)
            turning = velocity(vector, axis, [jnp.where(valid, block, 0) for block in d_scaled])
            parts = [a + b for a, b in zip(parts, turning, strict=True)]
        return jnp.concatenate(parts, axis=-1)

    return frame[:count], [moved(*pair) for pair in [(x, v), (v, -x)][:count]]


def run_around(plan: Plan, source: Source | None, arrays: dict[str, Array]) -> Array:
    """Run a kernel that draws angles, and return uniform vectors at those angles from the axis."""
    assert source is not None
    if plan.shape and all(size == 1 for size in plan.shape):
        # JAX 0.10 sums a long row many times slower when it has leading axes of length 1.
        bare = {name: x.reshape(x.shape[len(plan.shape) :]) for name, x in arrays.items()}
        return run_around(replace(plan, shape=()), source, bare).reshape(*plan.shape, plan.dim)
    return _frame(plan, 1, source, arrays)[0].astype(plan.dtype)
