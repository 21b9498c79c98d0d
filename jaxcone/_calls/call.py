"""One call to a public function: check its arrays, promote them, and hand them to a kernel."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcone._angle.fits import Dim
from jaxcone._calls import options, values
from jaxcone._calls.arrays import as_real_array, round_on_host
from jaxcone._calls.kinds import DIRECTION, TREE, Given
from jaxcone._calls.options import Shape
from jaxcone._calls.run import Kernel, Plan, Result, align, run
from jaxcone._calls.sharding import bring_to_mesh, check_out_sharding
from jaxcone._calls.validity import is_angles
from jaxcone._sampler.layout import Layout

# Above this, the log density of a narrow enough cone overflows float16.
_LARGEST_FLOAT16_DIM = 512


@functools.lru_cache(256)
def _plain_space(dim: int, dtype: np.dtype) -> Layout:
    return Layout(Dim(dim), dtype)


def _apply(space: Layout, *inputs: Any, formula: Callable[..., Any]) -> Any:
    return formula(space.dim, *jax.tree.leaves(inputs))


class Call:
    """The checked arguments of one call. `inputs` are pytrees whose leaves are `argument`s."""

    def __init__(self, function: str, *inputs: Any, dim: Any = None, dtype: Any = None) -> None:
        self.function = function
        self.structure: Any
        given, self.structure = jax.tree.flatten(inputs)
        self.arguments: list[Given] = given
        self.own_dtypes = [self._convert(argument) for argument in given]
        if dtype is None:
            self.dtype = options.promote([own for own in self.own_dtypes if own is not None])
        else:
            self.dtype = options.check_dtype(function, dtype)
        self.working = options.working_dtype(self.dtype)
        arrays = [argument for argument in self.arguments if argument.kind is not TREE]
        self.dim = self._agree_on_dim(arrays, dim)
        self.batch_shape = self._broadcast(arrays)
        self._check_values(arrays, inputs)

    def _convert(self, given: Given) -> np.dtype | None:
        """Make the value an array, and return the dtype that it brings to promotion."""
        if given.kind is TREE:
            return None
        given.value, own_dtype = as_real_array(self.function, given.name, given.value)
        given.kind = given.kind.rounded_to(own_dtype)
        return own_dtype

    def _agree_on_dim(self, arrays: list[Given], dim: Any) -> int:
        vectors = [(x.name, x.kind, x.value.shape) for x in arrays if x.kind.is_vector]
        for name, kind, shape in vectors:
            options.refuse_symbolic(self.function, name, shape[-1:])
            if not shape or shape[-1] < kind.shortest:
                raise ValueError(
                    f"{self.function}: `{name}` must have a last axis of length at least "
                    f"{kind.shortest}, got shape {shape}. Put the coordinates on the last axis."
                )
        sizes = [shape[-1] + kind.missing for _, kind, shape in vectors]
        if dim is not None or not sizes:
            sizes.append(options.check_dim(self.function, dim))
        if len(set(sizes)) > 1:
            names = [*(f"`{name}` of shape {shape}" for name, _, shape in vectors), "`dim`"]
            listing = " but ".join(map("{} gives {}".format, names, sizes))
            raise ValueError(f"{self.function}: {listing} as the dimension. Make them agree.")
        return sizes[0]

    def _broadcast(self, arrays: list[Given]) -> Shape:
        shapes = [(x.name, x.value.shape[: x.value.ndim - x.kind.rank]) for x in arrays]
        if len(distinct := {shape for _, shape in shapes if shape}) < 2:
            return distinct.pop() if distinct else ()
        try:
            return jnp.broadcast_shapes(*(shape for _, shape in shapes))
        except (TypeError, ValueError):
            listing = ", ".join(f"`{name}` {size}" for name, size in dict.fromkeys(shapes) if size)
            raise ValueError(
                f"{self.function}: the batch shapes do not broadcast: {listing}. "
                "Give one value for all rows or one for each row."
            ) from None

    def _check_values(self, arrays: list[Given], inputs: Any) -> None:
        for given in arrays:
            if given.kind is DIRECTION:
                given.value = values.check_direction(self.function, given.name, given.value)
            else:
                values.check_range(self.function, given.name, given.kind, given.value)
        for node in jax.tree.leaves(inputs, is_angles):
            if is_angles(node):
                values.check_order(self.function, node.lo.value, node.hi.value, self.working)
        for given in arrays:
            given.value = round_on_host(given.value, self.working)

    @property
    def arrays(self) -> list[Any]:
        return [argument.value for argument in self.arguments]

    @property
    def aligned_arrays(self) -> list[Any]:
        """With the batch's rank, as NumPyro's `scan` needs when it stacks distributions."""
        return [align(x.kind, x.value, self.batch_shape) for x in self.arguments]

    @property
    def first_dtype(self) -> np.dtype:
        """The dtype to which the first input has been rounded."""
        own = self.own_dtypes[0]
        return self.working if own is None else jax.dtypes.canonicalize_dtype(own)

    @property
    def log_density_dtype(self) -> np.dtype:
        overflows = self.dtype == np.float16 and self.dim > _LARGEST_FLOAT16_DIM
        return self.working if overflows else self.dtype

    def space(self) -> Layout:
        return _plain_space(self.dim, self.working)

    def run(self, kernel: Kernel, static: dict[str, Any], result: Result, key: Any = None) -> Any:
        kinds = tuple(argument.kind for argument in self.arguments)
        plan = Plan(kernel, tuple(static.items()), self.structure, kinds, self.space(), result)
        return run(plan, key, self.arrays)

    def evaluate(
        self, kernel: Kernel, *, vector: bool = False, dtype: np.dtype | None = None, **static: Any
    ) -> Any:
        """Run a deterministic kernel, whose result is a `vector` or a number for each row."""
        dtype = self.dtype if dtype is None else dtype
        return self.run(kernel, static, Result(self.batch_shape, vector, (dtype,)))

    def apply(self, formula: Callable[..., Any]) -> Any:
        """Run `formula(dim, *arrays)`, which gives a number for each row."""
        return self.evaluate(_apply, formula=formula)

    def sample(
        self,
        kernel: Kernel,
        key: Any,
        shape: Any,
        out_sharding: Any = None,
        *,
        vector: bool = True,
        **static: Any,
    ) -> Any:
        """Run a random kernel, for a batch of the given shape."""
        key = options.check_key(self.function, key)
        shape = options.check_shape(self.function, shape, self.batch_shape)
        has_vectors = vector or any(x.kind is DIRECTION for x in self.arguments)
        options.check_size(self.function, shape, self.dim if has_vectors else 1)
        sharding = check_out_sharding(self.function, out_sharding, len(shape) + vector)
        result = Result(shape, vector, (self.dtype,), sharding)
        return self.run(kernel, static, result, bring_to_mesh(key, sharding))
