"""The Kolmogorov–Smirnov statistic, with or without weights."""

import jax.numpy as jnp
from jax import Array, lax

from jaxcone._calls.check import check
from jaxcone._calls.run import run
from jaxcone._layouts.choice import KernelType
from jaxcone._types import Real
from jaxcone._vectors.space import Space


def _statistic(space: Space, levels: Array, log_weights: Array | None = None) -> Array:
    if log_weights is None:
        levels, count = jnp.sort(levels, -1), float(space.dim)
        after = (lax.broadcasted_iota(levels.dtype, levels.shape, levels.ndim - 1) + 1) / count
        return jnp.maximum(after - levels, levels - after + 1 / count).max(-1)
    levels, log_weights = lax.sort(jnp.broadcast_arrays(levels, log_weights), num_keys=1)
    weights = jnp.exp(log_weights - log_weights.max(-1, keepdims=True))
    weights /= weights.sum(-1, keepdims=True)
    after = jnp.cumsum(weights, -1)
    return jnp.maximum(after - levels, levels - after + weights).max(-1)


def ks_statistic(levels: Real, log_weights: Real | None = None) -> Array:
    """sup |F_N − F|, the largest gap between the samples' empirical CDF and the exact one.

    Args:
        levels: the exact CDF at each sample, such as `jaxcone.angle_cdf(theta, dim, angle)`; shape
            (..., samples).
        log_weights: each sample's log weight, up to a constant; shape (..., samples). -inf drops a
            sample, and dropping them all gives NaN. None weighs the samples equally.

    Returns:
        The statistic, of shape (...) and the promoted dtype, at least float32.

    Raises:
        ValueError: for an invalid value. Traced, it gives NaN in its row. See `help(jaxcone)`.

    >>> print(baselines.ks_statistic([0.25, 0.75]), baselines.ks_statistic([0.25, 0.75], [0, -99]))
    0.25 0.75
    """
    if log_weights is None:
        return run(_statistic, check("ks_statistic", levels=levels), KernelType.GEOMETRY)
    return run(
        _statistic,
        check("ks_statistic", levels=levels, log_weights=log_weights),
        KernelType.GEOMETRY,
    )
