"""The leaves of a pytree as one vector: its checks, its reductions and its direction."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcone._calls.options import FLOAT_DTYPES, promote
from jaxcone._calls.values import as_real_array, concrete_peak
from jaxcone._sampler.cpu import stored
from jaxcone._vectors.direction import measure_length, unit_scale
from jaxcone._vectors.separation import Space


def check_tree(function: str, name: str, tree: Any) -> tuple[list[Any], tuple[np.dtype, ...], Any]:
    """The leaves as arrays, the float dtype of each, and the structure."""
    named, structure = jax.tree.flatten_with_path(tree)
    leaves = [as_real_array(function, name + jax.tree_util.keystr(p), x)[0] for p, x in named]
    size = sum(leaf.size for leaf in leaves)
    if size < 2:
        raise ValueError(f"{function}: `{name}` must hold at least 2 numbers in all, got {size}.")
    dtypes = tuple(promote([x.dtype] if x.dtype in FLOAT_DTYPES else []) for x in leaves)

    peaks = [concrete_peak(leaf, whole=True) for leaf in leaves if leaf.size]
    if all(peak is not None for peak in peaks):
        peak = float(np.max(np.asarray(peaks, np.float64)))
        limits = jnp.finfo(np.float64 if promote(dtypes) == np.float64 else np.float32)
        if not float(limits.tiny) <= peak <= float(limits.max):
            raise ValueError(
                f"{function}: `{name}` must be finite and not zero in {limits.dtype}, but its "
                f"largest magnitude is {peak:g}. With no direction yet, as on a first step, use "
                "any non-zero axis and angle=π."
            )
    return leaves, dtypes, structure


def _peak(leaves: list[Array]) -> Array:
    return jnp.stack([jnp.max(abs(lax.stop_gradient(x)), initial=0) for x in leaves]).max()


def _dot(x: list[Array], y: list[Array]) -> Array:
    return jnp.stack([jnp.sum(a * b) for a, b in zip(x, y, strict=True)]).sum()


TREES = Space(_dot, _peak, lift=lambda scalar: scalar)


def is_final(leaf: Array) -> Array:
    """A mask of the leaf's last element."""
    along = (
        lax.broadcasted_iota(jnp.uint32, leaf.shape, axis) == np.uint32(size - 1)
        for axis, size in enumerate(leaf.shape)
    )
    return functools.reduce(jnp.logical_and, along, jnp.array(True))


class Vector(NamedTuple):
    """The pytree counterpart of `Direction`."""

    leaves: list[Array]
    scale: Array
    length: Array
    valid: Array

    def scaled(self, index: int) -> Array:
        return self.leaves[index].astype(self.scale.dtype) * self.scale

    def mended(self, index: int) -> Array:
        return jnp.where(self.valid, self.scaled(index), 1)


def make_vector(leaves: list[Array], dtype: np.dtype) -> Vector:
    leaves = [x if x.dtype in FLOAT_DTYPES else x.astype(dtype) for x in leaves]

    # Each reduction is kept apart, or XLA would store a float32 copy of every half-precision leaf.
    def peak(leaf: Array) -> Array:
        return _peak([leaf.astype(dtype)])

    scale = unit_scale(jnp.stack([stored(functools.partial(peak, leaf)) for leaf in leaves]).max())

    def squared(leaf: Array) -> Array:
        return jnp.sum(jnp.square(leaf.astype(dtype) * scale))

    total = jnp.stack([stored(functools.partial(squared, leaf)) for leaf in leaves]).sum()
    return Vector(leaves, scale, *measure_length(total))
