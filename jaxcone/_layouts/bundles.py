"""Work through a pytree in *bundles* of leaves of one shape.

A model has few shapes, so bundles make few loops. Each is small, so scratch is no model's size.
"""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import jax.numpy as jnp
from jax import Array, lax

from jaxcone._layouts.leaves import (
    Combination,
    DrawPair,
    Join,
    LeafNoise,
    Leaves,
    PickNoise,
    TreeVector,
    Whole,
    in_pairs,
    leaf_of,
)
from jaxcone._layouts.tuning import stored, stored_pair
from jaxcone._math.compiling import Terms
from jaxcone._types import Result

# A bundle's noise stays in a CPU's cache if it has at most this many Gaussians.
_LARGEST_BUNDLE = 2**18
# A CPU stores the two factors of a sum in float32, which is four times a leaf in half precision. So
# a leaf that is more than this fraction of the model is summed in parts of about that size.
_LARGEST_FRACTION = 1 / 4

_Part = Callable[[Array], Array]


def _after(previous: Array, noise: LeafNoise, bundle: list[int]) -> LeafNoise:
    """The same noise, made only after `previous`.

    XLA can then neither hold it all at once, nor keep it.
    """
    zero = jnp.where(jnp.isnan(previous), jnp.uint32(bundle[0] + 1), 0)
    return replace(noise, stream=noise.stream._replace(rows=zero))


@dataclass(frozen=True)
class Bundles(Leaves):
    # A CPU's compiler ignores barriers, and keeps a value apart only if it is `stored`.
    on_cpu: bool = False
    # On a mesh, leaves of one shape may be sharded differently, and so must not share a loop.
    sharded: bool = False
    # On JAX 0.10, a GPU's compiler would store all noise that has an axis of length 1 for its pair.
    on_gpu: bool = False

    def _apart(self, compute: Callable[[], Result]) -> Result:
        return stored(compute) if self.on_cpu else compute()

    def rounded_once(self, compute: Callable[[], Result]) -> Result:
        return stored(compute) if self.on_cpu else super().rounded_once(compute)

    def once_per_row(self, numbers: Sequence[Array]) -> list[Array]:
        # Left alone, a CPU's compiler copies the numbers' whole formula into each leaf's loop.
        return self._apart(lambda: list(numbers))

    @functools.cached_property
    def _bundles(self) -> list[list[int]]:
        def length(group: list[int]) -> int:
            size = max(math.prod(self.shapes[group[0]]), 1)
            # An accelerator holds a pair's noise in registers, but a CPU in memory.
            if self.sharded or (self.on_cpu and 2 * size > self.dim // 16):
                return 1
            return 2 * max(min(_LARGEST_BUNDLE, self.dim // 16) // (2 * size), 1)

        sized = [(group, length(group)) for group in self.alike]
        return [group[i : i + n] for group, n in sized for i in range(0, len(group), n)]

    def share(self, compute: Callable[[], tuple[Array, Array]], users: int) -> tuple[Array, Array]:
        if self.on_cpu and users > 1:
            pair = stored_pair(compute)
            return pair.real, pair.imag
        return lax.optimization_barrier(compute()) if users > 2 else compute()

    def draw_pairs(self, draw: DrawPair, start: int, stop: int, users: int) -> PickNoise:
        if not self.on_gpu or stop - start > 1:
            return super().draw_pairs(draw, start, stop, users)
        halves = draw(jnp.uint32(start))
        return lambda half, _: halves[half]

    def _parts(self, bundle: list[int]) -> list[_Part]:
        """Functions that each take some rows of one of these leaves, and between them all."""
        shape = self.shapes[bundle[0]]
        size = math.prod(shape)
        if self.sharded or not self.on_cpu or size <= _LARGEST_BUNDLE:
            return [lambda leaf: leaf]
        axis = shape.index(max(shape))
        step = math.ceil(shape[axis] / math.ceil(size / (_LARGEST_FRACTION * self.dim)))
        return [
            functools.partial(
                lax.slice_in_dim, start_index=i, limit_index=min(i + step, shape[axis]), axis=axis
            )
            for i in range(0, shape[axis], step)
        ]

    def reduce(self, terms: Callable[[int], Terms], join: Join, whole: Whole) -> list[Array]:
        def of_group(group: list[int], part: _Part) -> list[Array]:
            by_term = zip(*map(terms, group), strict=True)
            return [whole(in_pairs(join, list(map(part, leaves)))) for leaves in by_term]

        groups = self._bundles if self.sharded or self.on_cpu else self.alike
        found = [
            self._apart(functools.partial(of_group, group, part))
            for group in groups
            for part in self._parts(group)
        ]
        if len(found) == 1:
            return found[0]
        return self.once_per_row([in_pairs(join, own) for own in zip(*found, strict=True)])

    def end(self, x: TreeVector, last: bool) -> Array:
        if self.on_cpu and not self.sharded:  # The masked sum would store the whole leaf.
            index, place = (self.final, -1) if last else (self.initial, 0)
            return self._apart(lambda: leaf_of(x, index).ravel()[place])
        return self._apart(functools.partial(super().end, x, last))

    def dots(self, x: TreeVector, others: list[TreeVector]) -> list[Array]:
        assert isinstance(x, LeafNoise)

        def sums(noise: LeafNoise, bundle: list[int], part: _Part) -> list[Array]:
            own = list(map(part, noise.leaves(bundle)))
            factors = (own if y is x else [part(leaf_of(y, i)) for i in bundle] for y in others)
            return [in_pairs(jnp.add, list(map(jnp.multiply, own, y))).sum() for y in factors]

        found = [[jnp.zeros((), self.dtype)] * len(others)]
        for bundle in self._bundles:
            for part in self._parts(bundle):
                noise = _after(found[-1][0], x, bundle)
                found.append(self._apart(functools.partial(sums, noise, bundle, part)))
        return self.once_per_row([in_pairs(jnp.add, terms) for terms in zip(*found, strict=True)])

    def scale(self, number: Array, x: TreeVector) -> list[Array]:
        assert isinstance(x, Combination)

        def combined(noise: LeafNoise, bundle: list[int]) -> list[Array]:
            pairs = zip(bundle, noise.leaves(bundle), strict=True)
            # Each leaf is rounded at once, or a CPU would hold a whole model in float32.
            return [(number * x.from_noise(i, z)).astype(self.out_dtypes[i]) for i, z in pairs]

        leaves: dict[int, Array] = {}
        for bundle in self._bundles:
            work = functools.partial(combined, _after(x.coefficient, x.noise, bundle), bundle)
            found = self._apart(work) if len(bundle) > 1 else work()
            leaves.update(zip(bundle, found, strict=True))
        return [leaves[index] for index in sorted(leaves)]
