"""The paper's two rejection samplers and their costs."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import DTypeLike

from jaxcone._algorithm.recipe import Layout, sample_anywhere
from jaxcone._angle.density import log_density, log_fraction, sphere_log_density
from jaxcone._calls.check import check
from jaxcone._calls.kinds import LOG_SCALE_ANGLE
from jaxcone._calls.options import ShapeLike, check_integer
from jaxcone._calls.run import draw, run
from jaxcone._layouts.choice import KernelType
from jaxcone._math.floats import positive_or_one
from jaxcone._math.logarithms import log
from jaxcone._math.random import Stream, to_level
from jaxcone._math.trigonometry import log_sin_0_to_pi
from jaxcone._types import Real
from jaxcone._vectors.separation import angle_apart
from jaxcone._vectors.space import Direction, coordinates, lift, mask_invalid


class Rejection(NamedTuple):
    """What a bounded rejection sampler returns, for each row.

    Args:
        samples: the accepted proposals, with NaN in each row that accepted none.
        accepted: whether each row accepted one; booleans of shape `shape`.
        proposals: how many each row made; int32 of shape `shape`.

    Returns:
        A named tuple of the three.
    """

    samples: Array
    accepted: Array
    proposals: Array


def _check_bound(function: str, max_proposals: int) -> int:
    bound = check_integer(function, "max_proposals", max_proposals, 1)
    if bound >= 2**31:
        raise ValueError(f"{function}: `max_proposals` must be below 2**31, got {bound}.")
    return bound


def _first_accepted(
    propose: Callable[[Stream], tuple[Array, Array]], stream: Stream, bound: int
) -> Rejection:
    """Propose for every row at once until each has accepted one, or `bound` have been made."""

    def unfinished(state: tuple[Array, Rejection]) -> Array:
        made, kept = state
        return (made < bound) & ~kept.accepted.all()

    def attempt(state: tuple[Array, Rejection]) -> tuple[Array, Rejection]:
        made, kept = state
        samples, accepted = propose(stream.fold(made))
        samples = jnp.where(lift(kept.accepted, samples), kept.samples, samples)
        proposals = jnp.where(kept.accepted, kept.proposals, made + 1)
        return made + 1, Rejection(samples, kept.accepted | accepted, proposals)

    samples, accepted = propose(stream.fold(0))
    samples = jnp.where(lift(accepted, samples), samples, 0)
    first = Rejection(samples, accepted, jnp.ones_like(accepted, jnp.int32))
    _, kept = lax.while_loop(unfinished, attempt, (jnp.int32(1), first))
    return kept._replace(samples=mask_invalid(kept.samples, kept.accepted))


def _sphere_rejection(
    space: Layout, stream: Stream, axis: Direction, angle: Array, bound: int
) -> Rejection:
    axis, angle = lax.stop_gradient((axis, angle))

    def propose(stream: Stream) -> tuple[Array, Array]:
        x = coordinates(sample_anywhere(space, stream))
        return x, angle_apart(space, space.make_direction(x), axis) <= angle

    return _first_accepted(propose, stream, bound)


def sphere_rejection(
    key: Array,
    axis: Real,
    angle: Real,
    shape: ShapeLike | None = None,
    dtype: DTypeLike | None = None,
    *,
    max_proposals: int = 1000,
) -> Rejection:
    """Draw from the whole sphere until a point falls in the cap, up to `max_proposals` times.

    The gradient is 0.

    Args:
        key: one PRNG key, typed or legacy.
        axis: shape (..., dim), finite and not zero. Its length does not count.
        angle: the cap's half-angle in radians, from 0 to π; shape (...).
        shape: the whole batch shape, without `dim`. The parameters broadcast to it; None is their
            own.
        dtype: the result's float dtype. None promotes it from the arguments.
        max_proposals: the most proposals for a row, a static integer from 1 to 2³¹ − 1.

    Returns:
        A `Rejection`, whose `samples` have shape `shape + (dim,)`, in `dtype`.

    Raises:
        ValueError: for an invalid value. Traced, it gives NaN in its row. See `help(jaxcone)`.

    >>> draw = baselines.sphere_rejection(jax.random.key(0), jnp.ones(80), 0.7, (4,))
    >>> print(draw.accepted, draw.proposals)
    [False False False False] [1000 1000 1000 1000]
    """
    call = check("sphere_rejection", axis=axis, angle=angle, dtype=dtype)
    bound = _check_bound("sphere_rejection", max_proposals)
    return draw(
        _sphere_rejection,
        call,
        KernelType.LOOPED_DRAW,
        key,
        shape,
        returns_vectors=False,
        bound=bound,
    )


def _log_sphere_cost(dim: int, angle: Array) -> Array:
    return -log_fraction(dim, jnp.zeros_like(angle), angle)


def log_sphere_rejection_cost(dim: int, angle: Real) -> Array:
    """The log of `sphere_rejection`'s expected proposals, −log Θ(angle).

    Args:
        dim: the ambient dimension, a static integer of at least 2.
        angle: the cap's half-angle in radians, from 0 to π; shape (...).

    Returns:
        The log cost, in `angle`'s shape and float dtype, at least float32.

    Raises:
        ValueError: for an invalid value. Traced, it gives NaN in its row. See `help(jaxcone)`.

    >>> print(f"{jnp.exp(baselines.log_sphere_rejection_cost(80, math.pi / 4)):.1e}")
    1.2e+13
    """
    call = check(
        "log_sphere_rejection_cost", angle=angle, dim=dim, kinds={"angle": LOG_SCALE_ANGLE}
    )
    return run(_log_sphere_cost, call, KernelType.NUMBERS)


def _log_small_angle_cost(dim: int, angle: Array, stirling: bool) -> Array:
    if stirling:
        log_scale: Array | float = math.log(2 * math.pi * (dim - 1)) / 2
    else:
        log_scale = math.log(dim - 1) - sphere_log_density(dim, jnp.full_like(angle, math.pi / 2))
    return jnp.where(angle > 0, log_scale - float(dim - 1) * log(positive_or_one(angle)), jnp.inf)


def log_small_angle_cost(dim: int, angle: Real, *, stirling: bool = False) -> Array:
    """The paper's approximation of `log_sphere_rejection_cost` for small angles.

    It is the log of (n − 1)·B((n − 1)/2, 1/2) / θ^(n−1), or with `stirling` of √(2π(n − 1)) /
    θ^(n−1). The paper prints a stray e under that root.

    Args:
        dim: the ambient dimension, a static integer of at least 2.
        angle: the cap's half-angle in radians, from 0 to π; shape (...).
        stirling: whether to take Stirling's approximation of the beta function.

    Returns:
        The log cost, in `angle`'s shape and float dtype, at least float32.

    Raises:
        ValueError: for an invalid value. Traced, it gives NaN in its row. See `help(jaxcone)`.

    >>> print(f"{baselines.log_small_angle_cost(10, 0.01):.3f}")
    43.492
    """
    call = check("log_small_angle_cost", angle=angle, dim=dim, kinds={"angle": LOG_SCALE_ANGLE})
    return run(_log_small_angle_cost, call, KernelType.NUMBERS, stirling=bool(stirling))


def _box_rejection(stream: Stream, dim: int, angle: Array, bound: int) -> Rejection:
    angle = lax.stop_gradient(angle)
    # The log height is the paper's h, over n − 2. A cap of angle 0 has no box, and accepts its only
    # point.
    log_height = log_sin_0_to_pi(jnp.minimum(positive_or_one(angle), math.pi / 2))

    def propose(stream: Stream) -> tuple[Array, Array]:
        u, v = (to_level(bits, angle.dtype).below for bits in stream.bits(angle.dtype))
        theta = v * angle
        excess = float(dim - 2) * (log_sin_0_to_pi(positive_or_one(theta)) - log_height)
        return theta, log(u) <= excess

    return _first_accepted(propose, stream, bound)


def box_rejection(
    key: Array,
    dim: int,
    angle: Real,
    shape: ShapeLike | None = None,
    dtype: DTypeLike | None = None,
    *,
    max_proposals: int = 100_000,
) -> Rejection:
    """The paper's rejection sampler for the angle, masked and vectorised.

    It draws θ uniformly from [0, angle] and U from [0, 1] until h + log U < (n − 2)·log sin θ,
    where h = (n − 2)·log sin min(angle, π/2), up to `max_proposals` times. The gradient is 0.

    Args:
        key: one PRNG key, typed or legacy.
        dim: the ambient dimension, a static integer of at least 2.
        angle: the cap's half-angle in radians, from 0 to π; shape (...).
        shape: the shape of the result. `angle` broadcasts to it; None is its own.
        dtype: the result's float dtype. None promotes it from the arguments.
        max_proposals: the most proposals for a row, a static integer from 1 to 2³¹ − 1.

    Returns:
        A `Rejection`, whose `samples` are angles of shape `shape`, in `dtype`.

    Raises:
        ValueError: for an invalid value. Traced, it gives NaN in its row. See `help(jaxcone)`.

    >>> draw = baselines.box_rejection(jax.random.key(0), 10, math.pi / 4, (1000,))
    >>> bool(draw.accepted.all()), bool(6 < draw.proposals.mean() < 9)
    (True, True)
    """
    call = check("box_rejection", angle=angle, dim=dim, dtype=dtype)
    bound = _check_bound("box_rejection", max_proposals)
    return draw(
        _box_rejection, call, KernelType.NUMBERS, key, shape, returns_vectors=False, bound=bound
    )


def _log_box_cost(dim: int, angle: Array) -> Array:
    safe = positive_or_one(angle)
    peak = log_density(dim, jnp.where(safe < math.pi / 2, safe, math.pi / 2), 0 * safe, safe)
    return jnp.where(angle > 0, log(safe) + peak, math.log(dim - 1))


def log_box_rejection_cost(dim: int, angle: Real) -> Array:
    """The log of `box_rejection`'s expected proposals.

    They number Γ(n/2) / (√π·Γ((n − 1)/2)) · θ·sin^(n−2) min(θ, π/2) / Θ(θ), which is about
    n·θ / tan θ for an acute cap and tends to n − 1 as θ tends to 0.

    Args:
        dim: the ambient dimension, a static integer of at least 2.
        angle: the cap's half-angle in radians, from 0 to π; shape (...).

    Returns:
        The log cost, in `angle`'s shape and float dtype, at least float32.

    Raises:
        ValueError: for an invalid value. Traced, it gives NaN in its row. See `help(jaxcone)`.

    >>> print(f"{jnp.exp(baselines.log_box_rejection_cost(800, math.pi / 4)):.0f}")
    628
    """
    return run(
        _log_box_cost, check("log_box_rejection_cost", angle=angle, dim=dim), KernelType.NUMBERS
    )
