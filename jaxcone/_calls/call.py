"""One call to a public function, which hands its arguments to a kernel."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxcone._angle.fits import Dim
from jaxcone._calls import options
from jaxcone._calls.arguments import Arguments
from jaxcone._calls.arrays import is_on_device, is_on_host, is_traced
from jaxcone._calls.kinds import DIRECTION, TREE, Given
from jaxcone._calls.run import Kernel, Plan, Result, align, run
from jaxcone._calls.sharding import bring_to_mesh, check_out_sharding
from jaxcone._sampler.layout import Layout


@functools.lru_cache(256)
def _plain_space(dim: int, dtype: np.dtype) -> Layout:
    return Layout(Dim(dim), dtype)


def _apply(space: Layout, *inputs: Any, formula: Callable[..., Any]) -> Any:
    return formula(space.dim, *jax.tree.leaves(inputs))


def _nothing(space: Layout, *inputs: Any) -> tuple[()]:
    return ()


def _default_angle(given: Given) -> float | None:
    """A default is compiled in, so that a call on device arrays moves nothing to the device."""
    is_number = given.kind.is_angle and is_on_host(given.value) and not given.value.ndim
    return float(given.value) if is_number and float(given.value) in (0, math.pi) else None


def _is_true(flag: Array) -> bool:
    """Whether it is known to be, which is the one wait of a call."""
    with jax.transfer_guard_device_to_host("allow"):
        return not is_traced(flag) and bool(np.asarray(flag))


class Call(Arguments):
    """Values on a device are checked there as the kernel runs, and fetched only if one is wrong."""

    @property
    def aligned_arrays(self) -> list[Any]:
        """With the batch's rank, as NumPyro's `scan` needs when it stacks distributions."""
        if self.strict and any(is_on_device(given.value) for given in self.arguments):
            self.evaluate(_nothing)  # but the checks
        with jax.ensure_compile_time_eval():
            return [align(x.kind, self._rounded(x), self.batch_shape) for x in self.arguments]

    def space(self) -> Layout:
        return _plain_space(self.dim, self.working)

    def run(self, kernel: Kernel, static: dict[str, Any], result: Result, key: Any = None) -> Any:
        arrays, constants, on_device, traced = [], [], False, False
        for given in self.arguments:
            value, constant = given.value, _default_angle(given)
            constants.append(constant)
            arrays.append(self._rounded(given) if constant is None else None)
            for leaf in value if given.kind is TREE else [value]:
                if is_on_device(leaf):
                    on_device = self.strict
                elif not is_on_host(leaf):
                    traced = True
        if on_device and traced and self.check_on_host():  # A report would count traced values too.
            return self.run(kernel, static, result, key)
        kinds, reports = tuple([given.kind for given in self.arguments]), on_device and not traced
        options = tuple(static.items())
        plan = Plan(
            kernel, options, self.structure, kinds, self.space(), result, tuple(constants), reports
        )
        try:
            results, valid = run(plan, key, arrays)
        except FloatingPointError:  # `debug_nans` saw an invalid row before we could name it.
            if not (reports and self.check_on_host()):
                raise
            return self.run(kernel, static, result, key)
        if valid is None or _is_true(valid):
            return results
        return self.run(kernel, static, result, key) if self.check_on_host() else results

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
        iterates: bool = False,
        **static: Any,
    ) -> Any:
        """Run a random kernel, for a batch of the given shape."""
        key = options.check_key(self.function, key)
        shape = options.check_shape(self.function, shape, self.batch_shape)
        has_vectors = vector or any(x.kind is DIRECTION for x in self.arguments)
        options.check_size(self.function, shape, self.dim if has_vectors else 1)
        sharding = check_out_sharding(self.function, out_sharding, len(shape) + vector)
        result = Result(shape, vector, (self.dtype,), sharding, iterates or not vector)
        return self.run(kernel, static, result, bring_to_mesh(key, sharding))
