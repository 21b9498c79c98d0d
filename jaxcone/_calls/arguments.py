"""The array arguments of one call, converted, promoted and checked."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcone._calls import options, values
from jaxcone._calls.arrays import as_real_array, is_on_device, is_on_host, round_on_host
from jaxcone._calls.kinds import DIRECTION, TREE, Given
from jaxcone._calls.options import Shape
from jaxcone._calls.validity import is_angles

# Above this, the log density of a narrow enough cone overflows float16.
_LARGEST_FLOAT16_DIM = 512


class Arguments:
    """`inputs` are pytrees whose leaves are `argument`s.

    Values on the host are checked at once. Unless the call is `strict`, an invalid value only gives
    NaN, as if traced.
    """

    def __init__(
        self, function: str, *inputs: Any, dim: Any = None, dtype: Any = None, strict: bool = True
    ) -> None:
        self.function, self.strict = function, strict
        self.structure: Any
        given, self.structure = jax.tree.flatten(inputs)
        self.arguments: list[Given] = given
        self.own_dtypes = [self._convert(argument) for argument in given]
        if dtype is None:
            self.dtype = options.promote([own for own in self.own_dtypes if own is not None])
        else:
            self.dtype = options.check_dtype(function, dtype)
        self.working = options.working_dtype(self.dtype)
        for argument, own in zip(given, self.own_dtypes, strict=True):
            if argument.kind.is_dot_product or argument.kind.is_concentration:
                argument.kind = argument.kind.rounded_to(own, self.working)
        arrays = [argument for argument in self.arguments if argument.kind is not TREE]
        self.dim = self._agree_on_dim(arrays, dim)
        self.batch_shape = self._broadcast(arrays)
        self._pairs = [x for x in jax.tree.leaves(inputs, is_angles) if is_angles(x)]
        try:
            self._check_host_values()
        except ValueError:
            if strict:
                raise

    def _convert(self, given: Given) -> np.dtype | None:
        """Make the value an array, and return the dtype that it brings to promotion."""
        if given.kind is TREE:
            return None
        given.value, own_dtype = as_real_array(self.function, given.name, given.value)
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

    def _check_host_values(self) -> None:
        for given in self.arguments:
            if not is_on_host(given.value):
                continue
            if given.kind is DIRECTION:
                given.value = values.check_direction(self.function, given.name, given.value)
            else:
                values.check_range(self.function, given.name, given.kind, given.value, self.working)
        for lo, hi in self._pairs:
            if is_on_host(lo.value) and is_on_host(hi.value):
                values.check_order(self.function, lo.value, hi.value, self.working)

    def check_on_host(self) -> bool:
        """Fetch what is on a device, and raise if it is invalid. True if any was rescaled."""
        held = [given.value for given in self.arguments]
        leaves, structure = jax.tree.flatten(held)
        copies = iter(jax.device_get([leaf for leaf in leaves if is_on_device(leaf)]))
        fetched = jax.tree.unflatten(
            structure, [next(copies) if is_on_device(x) else x for x in leaves]
        )
        for given, copy in zip(self.arguments, fetched, strict=True):
            given.value = copy
        self._check_host_values()
        rescaled = False
        for given, own, copy in zip(self.arguments, held, fetched, strict=True):
            if given.value is copy:
                given.value = own
            elif is_on_device(own):
                place = own.sharding if own.committed else None
                given.value, rescaled = jax.device_put(given.value.astype(own.dtype), place), True
        self.strict = False  # Nothing is left to check.
        return rescaled

    def value_of(self, name: str) -> Any:
        return next(given.value for given in self.arguments if given.name == name)

    def _rounded(self, given: Given) -> Any:
        """Host data in the dtype of the computation. The kernel converts the rest."""
        return given.value if given.kind is TREE else round_on_host(given.value, self.working)

    @property
    def first_dtype(self) -> np.dtype:
        """The dtype to which the first input has been rounded."""
        own = self.own_dtypes[0]
        return self.working if own is None else jax.dtypes.canonicalize_dtype(own)

    @property
    def log_density_dtype(self) -> np.dtype:
        overflows = self.dtype == np.float16 and self.dim > _LARGEST_FLOAT16_DIM
        return self.working if overflows else self.dtype
