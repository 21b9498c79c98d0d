"""Sum a pytree a leaf at a time, so that scratch is the size of a leaf and not of the model."""

import functools
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from jaxcone._sampler.leaves import LeafNoise, Leaves
from jaxcone._tuning.storage import stored
from jaxcone._vectors.direction import Direction
from jaxcone._vectors.space import Vector


def _leaf(x: Vector, index: int) -> Array:
    if isinstance(x, Direction):
        return x._replace(raw=x.raw[index]).coordinates
    return x.leaf(index) if isinstance(x, LeafNoise) else x[index]


class LeafByLeaf(Leaves):
    """On an accelerator."""

    def apart(self, compute: Callable[[], Array]) -> Array:
        return compute()

    def dots(self, x: Vector, others: list[Vector]) -> list[Array]:
        def sums(index: int, x: Vector, previous: Array) -> Array:
            own = _leaf(x, index)
            products = [own * (own if y is noise else _leaf(y, index)) for y in others]
            return jnp.stack([product.sum() for product in products]) + 0 * previous

        noise, partial_sums = x, [jnp.zeros(len(others), self.dtype)]
        for index in range(len(self.shapes)):
            # Waiting for the previous leaf lets all the leaves share one buffer. It also hides
            # from XLA that the result needs the same noise, which it would otherwise keep.
            key, previous = lax.optimization_barrier((x.stream.key, partial_sums[-1]))
            x = x._replace(stream=x.stream._replace(key=key))
            partial_sums.append(self.apart(functools.partial(sums, index, x, previous)))
        return list(jnp.stack(partial_sums).sum(0))


class StoredLeafByLeaf(LeafByLeaf):
    """On CPU, where XLA would also store a float32 copy of each half-precision leaf."""

    def apart(self, compute: Callable[[], Array]) -> Array:
        return stored(compute)

    def _each(self, reduce: Callable[..., Array], *vectors: Vector) -> Array:
        def one(index: int) -> Array:
            return stored(lambda: reduce(*([_leaf(x, index)] for x in vectors)))

        return jnp.stack([one(index) for index in range(len(self.shapes))])

    def dot(self, x: Vector, y: Vector) -> Array:
        return self._each(super().dot, x, y).sum()

    def peak(self, x: Vector) -> Array:
        return self._each(super().peak, x).max()

    def last(self, x: Vector) -> Array:
        return stored(functools.partial(super().last, x))
