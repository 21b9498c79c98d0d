"""The public samplers."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from jaxcone._angle.uniform import Method, check_method, draw_angle, given_angle
from jaxcone._calls.call import Call, cone_angles
from jaxcone._calls.options import Shape, ShapeLike, working_dtype
from jaxcone._calls.sharding import OutSharding
from jaxcone._calls.values import ANGLE, DIRECTION, Inputs, Real
from jaxcone._random.gaussians import gaussians
from jaxcone._random.stream import Source
from jaxcone._sampler.recipe import run_around
from jaxcone._vectors.direction import row_dot


def _optional_axis(function: str, axis: Any, dim: Any) -> Inputs:
    if axis is None and dim is None:
        raise ValueError(f"{function}: `axis` is None, so pass `dim` to sample about e_n.")
    return {} if axis is None else {"axis": (DIRECTION, axis)}


def sample_cone(
    key: Array,
    axis: Real | None,
    angle: Real,
    shape: ShapeLike | None = None,
    dtype: DTypeLike | None = None,
    *,
    inner_angle: Real = 0.0,
    dim: int | None = None,
    method: Method = "inverse",
    out_sharding: OutSharding = None,
) -> Array:
    """Draw unit vectors uniformly from a cone.

    A sample is cos θ·μ + sin θ·t, where μ is the unit axis, t is uniform on the unit sphere
    orthogonal to μ, and θ has density proportional to sin^(dim−2) θ on [inner_angle, angle].
    It is differentiable in `axis`, `angle` and `inner_angle`.

    Args:
        key: one PRNG key, typed or legacy.
        axis: shape (..., dim), of any finite non-zero length. None means e_n and needs `dim`.
        angle: the outer half-angle in radians, from 0 to π; shape (...).
        shape: the whole batch shape. The parameters broadcast to it; None is their own.
        dtype: the result's float dtype. None promotes it from the inputs.
        inner_angle: the inner half-angle of a hollow cone, from 0 to `angle`; shape (...).
        dim: the ambient dimension. If `axis` is given too, they must agree.
        method: "inverse", "bisection" or "rejection". All three draw the same law.
        out_sharding: the result's sharding, as in `jax.random`.

    Returns:
        Unit vectors of shape `shape + (dim,)`.

    >>> x = jaxcone.sample_cone(jax.random.key(0), jnp.ones(1000), 0.5, (8,))
    >>> x.shape, bool(jaxcone.contains(x, jnp.ones(1000), 0.5).all())
    ((8, 1000), True)
    """
    name = "sample_cone"
    inputs = cone_angles(angle, inner_angle) | _optional_axis(name, axis, dim)
    call = Call(name, inputs, dim, dtype)
    method = check_method(name, method)
    return call.sample(draw_angle, key, shape, out_sharding, runner=run_around, method=method)


def sample_rim(
    key: Array,
    axis: Real | None,
    angle: Real,
    shape: ShapeLike | None = None,
    dtype: DTypeLike | None = None,
    *,
    dim: int | None = None,
    out_sharding: OutSharding = None,
) -> Array:
    """Draw unit vectors uniformly from those exactly at `angle` from the axis.

    A sample is cos(angle)·μ + sin(angle)·t, with t uniform on the unit sphere orthogonal to the
    unit axis μ. The arguments are those of `sample_cone`; the result has shape `shape + (dim,)`.

    >>> x = jaxcone.sample_rim(jax.random.key(0), [0, 0, 1], jnp.arccos(jnp.array([0.9, 0.5])))
    >>> print(x[:, 2].round(4))
    [0.9 0.5]
    """
    inputs = {"angle": (ANGLE, angle)} | _optional_axis("sample_rim", axis, dim)
    call = Call("sample_rim", inputs, dim, dtype)
    return call.sample(given_angle, key, shape, out_sharding, runner=run_around)


def uniform_directions(dim: int, *, source: Source, shape: Shape, dtype: np.dtype) -> Array:
    noise = gaussians(source.fold(1), (*shape, dim), dtype)()
    return noise * (1 / jnp.sqrt(row_dot(noise, noise)))[..., None]


def sample_sphere(
    key: Array,
    dim: int,
    shape: ShapeLike | None = (),
    dtype: DTypeLike | None = None,
    *,
    out_sharding: OutSharding = None,
) -> Array:
    """Draw unit vectors uniformly from the whole sphere: z/|z| for standard Gaussian z.

    The arguments are those of `sample_cone`; the result has shape `shape + (dim,)`.

    >>> jaxcone.sample_sphere(jax.random.key(0), 3, (5, 2)).shape
    (5, 2, 3)
    """
    call = Call("sample_sphere", {}, dim, dtype)
    return call.sample(
        uniform_directions, key, shape, out_sharding, dtype=working_dtype(call.dtype)
    )


def _angle(
    dim: int, lo: Array, hi: Array, *, source: Source, shape: Shape, method: Method
) -> Array:
    return draw_angle(dim, lo, hi, source=source, shape=shape, method=method).angle


def sample_angle(
    key: Array,
    dim: int,
    angle: Real,
    shape: ShapeLike | None = None,
    dtype: DTypeLike | None = None,
    *,
    inner_angle: Real = 0.0,
    method: Method = "inverse",
) -> Array:
    """Draw the angle between a cone's axis and a uniform point in it, in O(1) for any `dim`.

    Its density is proportional to sin^(dim−2) θ on [inner_angle, angle]. The arguments are those
    of `sample_cone`; the result has shape `shape`.

    >>> theta = jaxcone.sample_angle(jax.random.key(0), 10**6, 0.5, (100,))
    >>> bool(((0.4999 < theta) & (theta <= 0.5)).all())
    True
    """
    method = check_method("sample_angle", method)
    call = Call("sample_angle", cone_angles(angle, inner_angle), dim, dtype)
    return call.sample(_angle, key, shape, vector=False, method=method)
