"""Two JAX primitives, each of which traces its function only when the whole program is lowered.

`call_broadcasting_no_grad` lets a function see the axes of `vmap`, and the number of devices. Every
point against every axis needs another method than row against row, but under `vmap` a function sees
only one row of each. `jax.custom_batching.custom_vmap` is no substitute: it fails under explicit
sharding, and outside the `enable_x64` that it was traced in.

`defer` traces a function only for the platform that runs it. Its derivatives are deferred too. So a
gradient keeps only the inputs between its two passes, and XLA shares whatever both passes compute.
"""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.core import ShapedArray
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from jaxcone._math.derivatives import partial_jvp, perturbed
from jaxcone._types import Foreign, Inputs, PyTree, Result

_Batched = tuple[Sequence[Array], Sequence[int | None]]
_Function = Callable[[int, Sequence[Array]], Sequence[Array]]
_Prototype = Callable[[Sequence[Array]], Sequence[Array]]
_Types = tuple[ShapedArray, ...]
Item = TypeVar("Item")


def is_x64_enabled() -> bool:
    return jax.dtypes.canonicalize_dtype(float).itemsize == 8


@dataclass(frozen=True, eq=False)
class _KeepingX64:
    """A function that runs under the x64 setting in which it was wrapped.

    A rule of `vmap` or of lowering may run after the caller has left `jax.enable_x64`, and would
    then cut float64 values down to float32.
    """

    function: Callable[..., Sequence[Array]]
    x64: bool = field(default_factory=is_x64_enabled)

    def __call__(self, *arguments: object) -> Sequence[Array]:
        with jax.enable_x64(self.x64):
            return self.function(*arguments)


def _register_batching(primitive: Primitive, rule: Callable[..., _Batched]) -> None:
    """Have `vmap` call `rule(arrays, axes, **parameters)` if it maps any of the arrays."""

    def batch(
        _: object, arrays: Sequence[Array], axes: Sequence[int | None], **parameters: object
    ) -> _Batched:
        if any(axis is not None for axis in axes):
            return rule(arrays, axes, **parameters)
        results = primitive.bind(*arrays, **parameters)
        return results, [None] * len(results)

    batching.fancy_primitive_batchers[primitive] = batch


_broadcasting = Primitive("jaxcone_broadcasting")
_broadcasting.multiple_results = True
_broadcasting.def_abstract_eval(lambda *_, function, prototype, types: types)
_broadcasting.def_impl(lambda *arrays, function, prototype, types: function(1, arrays))


def _bind_broadcasting(
    arrays: Sequence[Array], function: _Function, prototype: _Prototype
) -> Sequence[Array]:
    types = tuple(jax.make_jaxpr(prototype)(arrays).out_avals)
    return _broadcasting.bind(*arrays, function=function, prototype=prototype, types=types)


def _count_devices(context: Foreign) -> int:
    """The devices among which the compiler may shard an array. `shard_map` has used up its own."""
    if hasattr(context, "manual_axes"):
        sizes = context.mesh.shape.items()
        return math.prod(size for name, size in sizes if name not in context.manual_axes)
    return getattr(context, "num_devices", 1)


def _lower_broadcasting(
    context: mlir.LoweringRuleContext, *values: Foreign, function: _Function, **_: object
) -> Foreign:
    devices = _count_devices(context.module_context.axis_context)
    return mlir.lower_fun(lambda *arrays: function(devices, arrays))(context, *values)


def _batch_broadcasting(
    arrays: Sequence[Array],
    axes: Sequence[int | None],
    *,
    function: _Function,
    prototype: _Prototype,
    types: _Types,
) -> tuple[Sequence[Array], list[int]]:
    pairs = zip(arrays, axes, strict=True)
    leading = [x[None] if axis is None else jnp.moveaxis(x, axis, 0) for x, axis in pairs]
    return _bind_broadcasting(leading, function, prototype), [0] * len(types)


def _broadcasting_jvp(
    primals: Sequence[Array], _: Sequence[Array], **parameters: Foreign
) -> tuple[Sequence[Array], list[ad.Zero]]:
    zeros = [ad.Zero(result.to_tangent_aval()) for result in parameters["types"]]
    return _broadcasting.bind(*primals, **parameters), zeros


mlir.register_lowering(_broadcasting, _lower_broadcasting)
_register_batching(_broadcasting, _batch_broadcasting)
ad.primitive_jvps[_broadcasting] = _broadcasting_jvp


def call_broadcasting_no_grad(
    function: Callable[[Inputs, int], Sequence[Array]],
    prototype: Callable[[Inputs], Sequence[Array]],
    inputs: Inputs,
) -> Sequence[Array]:
    """`function(inputs, devices)`, where each axis of an outer `vmap` leads every array.

    An array that is not mapped has length 1 along that axis. `prototype` is a cheap function whose
    results have the same shapes and dtypes.
    """
    arrays, structure = jax.tree.flatten(inputs)

    def flat_function(devices: int, arrays: Sequence[Array]) -> Sequence[Array]:
        return function(jax.tree.unflatten(structure, arrays), devices)

    def flat_prototype(arrays: Sequence[Array]) -> Sequence[Array]:
        return prototype(jax.tree.unflatten(structure, arrays))

    return _bind_broadcasting(arrays, _KeepingX64(flat_function), _KeepingX64(flat_prototype))


def _derive(transformed: Callable[..., Sequence[Array]], of: _KeepingX64) -> _KeepingX64:
    """`transformed(of, *arrays)`. JAX's own rules run in it, so it keeps `of`'s x64 setting."""
    return _KeepingX64(functools.partial(transformed, of), of.x64)


# The primitive's parameters are the `function`, a `stand_in` for it that `vmap` may trace at
# once, and the results' `types`.
_deferred = Primitive("jaxcone_deferred")
_deferred.multiple_results = True
_deferred.def_abstract_eval(lambda *_, function, stand_in, types: types)
_deferred.def_impl(lambda *arrays, function, stand_in, types: function(*arrays))
mlir.register_lowering(
    _deferred, lambda context, *values, function, **_: mlir.lower_fun(function)(context, *values)
)


def _merged(known: Sequence[Item], places: Sequence[int], others: Sequence[Item]) -> list[Item]:
    replaced = dict(zip(places, others, strict=True))
    return [replaced.get(place, x) for place, x in enumerate(known)]


def _types_of(function: _KeepingX64, arrays: Sequence[Array]) -> _Types:
    return tuple(jax.make_jaxpr(function)(*arrays).out_avals)


def _deferred_jvp(
    primals: Sequence[Array],
    tangents: Sequence[Array],
    *,
    function: _KeepingX64,
    stand_in: _KeepingX64,
    types: _Types,
) -> tuple[Sequence[Array], list[Array | ad.Zero]]:
    nonzero = perturbed(tangents)
    places = list(nonzero)
    tangent_types = [own.to_tangent_aval() for own in types]
    real = [place for place, own in enumerate(tangent_types) if own.dtype != jax.dtypes.float0]
    count = len(primals)

    def derivative(of: _KeepingX64, *arrays: Array) -> list[Array]:
        def real_results(*inputs: Array) -> list[Array]:
            results = of(*inputs)
            return [results[place] for place in real]

        own = dict(zip(places, arrays[count:], strict=True))
        return partial_jvp(real_results, arrays[:count], own)[1]

    derivatives = _deferred.bind(
        *primals,
        *nonzero.values(),
        function=_derive(derivative, function),
        stand_in=_derive(derivative, stand_in),
        types=tuple(tangent_types[place] for place in real),
    )
    results = _deferred.bind(*primals, function=function, stand_in=stand_in, types=types)
    return results, _merged([ad.Zero(own) for own in tangent_types], real, derivatives)


def _transpose_deferred(
    cotangents: Sequence[Array],
    *operands: Array,
    function: _KeepingX64,
    stand_in: _KeepingX64,
    types: _Types,
) -> list[Array | None]:
    linear = {place: x.aval for place, x in enumerate(operands) if ad.is_undefined_primal(x)}
    known = [place for place in range(len(operands)) if place not in linear]
    blanks: list[PyTree] = [None] * len(operands)

    def transposed(of: _KeepingX64, *arrays: Array) -> Sequence[Array]:
        fixed = _merged(blanks, known, arrays[: len(known)])
        pull = jax.linear_transpose(
            lambda *x: list(of(*_merged(fixed, list(linear), x))), *linear.values()
        )
        return pull(list(arrays[len(known) :]))

    results = _deferred.bind(
        *(operands[place] for place in known),
        *map(ad.instantiate_zeros, cotangents),
        function=_derive(transposed, function),
        stand_in=_derive(transposed, stand_in),
        types=tuple(linear.values()),
    )
    return _merged(blanks, list(linear), results)


def _batch_deferred(
    arrays: Sequence[Array],
    axes: Sequence[int | None],
    *,
    function: _KeepingX64,
    stand_in: _KeepingX64,
    types: _Types,
) -> tuple[Sequence[Array], list[int]]:
    def mapped(of: _KeepingX64, *arrays: Array) -> Sequence[Array]:
        return jax.vmap(of, tuple(axes))(*arrays)

    function, stand_in = (_derive(mapped, f) for f in (function, stand_in))
    results = _deferred.bind(
        *arrays, function=function, stand_in=stand_in, types=_types_of(stand_in, arrays)
    )
    return results, [0] * len(types)


ad.primitive_jvps[_deferred] = _deferred_jvp
ad.primitive_transposes[_deferred] = _transpose_deferred
_register_batching(_deferred, _batch_deferred)


def defer(
    function: Callable[[Inputs], Result], stand_in: Callable[[Inputs], Result], inputs: Inputs
) -> Result:
    """`function(inputs)`. Only `stand_in`, whose results have the same types, is traced now."""
    arrays, structure = jax.tree.flatten(inputs)
    program, results = jax.make_jaxpr(stand_in, return_shape=True)(inputs)

    def flat(of: Callable[[Inputs], Result], *arrays: Array) -> list[Array]:
        return jax.tree.leaves(of(jax.tree.unflatten(structure, arrays)))

    leaves = _deferred.bind(
        *arrays,
        function=_KeepingX64(functools.partial(flat, function)),
        stand_in=_KeepingX64(functools.partial(flat, stand_in)),
        types=tuple(program.out_avals),
    )
    return jax.tree.unflatten(jax.tree.structure(results), leaves)
