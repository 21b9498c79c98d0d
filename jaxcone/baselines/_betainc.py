"""The paper's inverse transform, written as the paper gives it."""

import math

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import betainc

from jaxcone._calls.check import check
from jaxcone._calls.kinds import PROBABILITY
from jaxcone._calls.run import run
from jaxcone._layouts.choice import KernelType
from jaxcone._types import Real


def _bisect(dim: int, u: Array, angle: Array) -> Array:
    u, angle = lax.stop_gradient((u, angle))

    def fraction(theta: Array) -> Array:
        half = betainc((dim - 1) / 2, 0.5, jnp.sin(theta) ** 2) / 2
        return jnp.where(theta <= math.pi / 2, half, 1 - half)

    target = u * fraction(angle)

    def halve(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        left, right = bracket
        middle = (left + right) / 2
        short = fraction(middle) < target
        return jnp.where(short, middle, left), jnp.where(short, right, middle)

    steps = jnp.finfo(angle.dtype).nmant + 2
    return lax.fori_loop(0, steps, halve, (0 * target, angle + 0 * target))[0]


def betainc_bisection(u: Real, dim: int, angle: Real) -> Array:
    """Solve Θ(θ) = u·Θ(angle) by bisection on `jax.scipy.special.betainc`, with no safeguards.

    This is `jaxcone.angle_quantile` as it is usually written, kept to show where that fails: once Θ
    underflows it returns 0, the axis itself. The gradient is 0. On JAX 0.10, `betainc` needs
    `check_vma=False` under `shard_map`.

    Args:
        u: a probability, from 0 to 1; shape (...).
        dim: the ambient dimension, a static integer of at least 2.
        angle: the cap's half-angle in radians, from 0 to π; shape (...).

    Returns:
        The angle in radians, of the broadcast batch shape and the promoted dtype.

    Raises:
        ValueError: for an invalid value. Traced, it gives NaN in its row. See `help(jaxcone)`.

    >>> for dim in (100, 1000):
    ...     print(f"{baselines.betainc_bisection(0.5, dim, math.pi / 4):.3f}")
    0.779
    0.000
    """
    call = check("betainc_bisection", u=u, angle=angle, dim=dim, kinds={"u": PROBABILITY})
    return run(_bisect, call, KernelType.NUMBERS, returns_angles=True)
