"""The array arguments of one call, converted, promoted and checked."""

import itertools
from typing import Generic

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike

from jaxcone._calls import options, values
from jaxcone._calls.arrays import Values, as_real_array, is_on_device, is_on_host
from jaxcone._calls.given import Argument, Given, Inputs
from jaxcone._calls.kinds import DIRECTION, INNER_ANGLE, POINTS, TREE
from jaxcone._types import Shape, Structure

# Above this, the log density of a narrow enough cone overflows float16.
_LARGEST_FLOAT16_DIM = 512


class Arguments(Generic[*Inputs]):
    """Values on the host are checked at once.

    Unless the call is `strict`, an invalid value only gives NaN, as if traced.
    """

    def __init__(
        self,
        function: str,
        given: Given[*Inputs],
        *,
        dim: int | None = None,
        dtype: DTypeLike | None = None,
        strict: bool = True,
    ) -> None:
        self.function, self.checks_device = function, strict
        self.structure: Structure
        self.arguments: list[Argument]
        self.arguments, self.structure = jax.tree.flatten(given.inputs)
        arrays = [x for x in self.arguments if x.kind is not TREE]
        for x in arrays:
            value, x.dtype = as_real_array(function, x.name, x.given)
            x.leaves = [value]
        if dtype is None:
            self.dtype = options.promote([x.dtype for x in self.arguments if x.dtype is not None])
        else:
            self.dtype = options.check_dtype(function, dtype)
        self.working = options.working_dtype(self.dtype)
        for x in self.arguments:
            if x.kind.is_dot_product or x.kind.is_concentration:
                x.kind = x.kind.rounded_to(x.dtype, self.working)
        self.dim = self._agree_on_dim(arrays, dim)
        self.batch_shape = self._broadcast(arrays)
        try:
            self._check_host_values()
        except ValueError:
            if strict:
                raise

    def _agree_on_dim(self, arrays: list[Argument], dim: int | None) -> int:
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

    def _broadcast(self, arrays: list[Argument]) -> Shape:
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

    def _check_host_values(self) -> None:
        for x in self.arguments:
            if x.kind is TREE or not is_on_host(array := x.value):
                continue
            if x.kind is DIRECTION:
                x.leaves = [values.check_direction(self.function, x.name, array)]
            elif x.kind is not POINTS:  # `PointsCall` judges points by their weights.
                values.check_range(self.function, x.name, x.kind, array, self.working)
        for lo, hi in itertools.pairwise(self.arguments):
            if lo.kind is INNER_ANGLE and is_on_host(lo.value) and is_on_host(hi.value):
                values.check_order(self.function, lo.value, hi.value, self.working)

    def check_on_host(self) -> bool:
        """Fetch what is on a device, and raise if it is invalid. True if any was rescaled."""
        held = [x.leaves for x in self.arguments]
        copies = iter(jax.device_get([x for x in itertools.chain(*held) if is_on_device(x)]))
        fetched = [[next(copies) if is_on_device(x) else x for x in leaves] for leaves in held]
        for x, leaves in zip(self.arguments, fetched, strict=True):
            x.leaves = leaves
        self._check_host_values()
        rescaled = self.checks_device = False
        for x, own, leaves in zip(self.arguments, held, fetched, strict=True):
            if x.value is leaves[0]:
                x.leaves = own
            elif is_on_device(old := own[0]):
                place = old.sharding if old.committed else None
                x.leaves, rescaled = [jax.device_put(x.value.astype(old.dtype), place)], True
        return rescaled

    def value_of(self, name: str) -> Values:
        return next(x.value for x in self.arguments if x.name == name)

    @property
    def first_dtype(self) -> np.dtype:
        """The dtype to which the first input has been rounded."""
        own = self.arguments[0].dtype
        return self.working if own is None else jax.dtypes.canonicalize_dtype(own)

    @property
    def log_density_dtype(self) -> np.dtype:
        overflows = self.dtype == np.float16 and self.dim > _LARGEST_FLOAT16_DIM
        return self.working if overflows else self.dtype
