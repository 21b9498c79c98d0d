"""One call to a public function, which hands its arguments to a kernel."""

import math
from collections.abc import Callable, Hashable
from typing import TypeVar, cast

import jax
import numpy as np
from jax import Array

from jaxcone._calls import options
from jaxcone._calls.arguments import Arguments
from jaxcone._calls.arrays import is_on_device, is_on_host, is_traced, round_on_host
from jaxcone._calls.given import Argument, Inputs
from jaxcone._calls.kinds import DIRECTION, TREE
from jaxcone._calls.run import Kernel, Plan, Task, align, run
from jaxcone._calls.sharding import OutSharding, bring_to_mesh, check_out_sharding
from jaxcone._random.stream import Stream
from jaxcone._sampler.rows import Rows
from jaxcone._types import PyTree
from jaxcone._vectors.space import Vector

Result = TypeVar("Result")
Option = TypeVar("Option", bound=Hashable)


def _default_angle(x: Argument) -> float | None:
    """A default is compiled in, so that a call on device arrays moves nothing to the device."""
    is_number = x.kind.is_angle and is_on_host(x.value) and not x.value.ndim
    return float(x.value) if is_number and float(x.value) in (0, math.pi) else None


def _is_true(flag: Array) -> bool:
    """Whether it is known to be, which is the one wait of a call."""
    with jax.transfer_guard_device_to_host("allow"):
        return not is_traced(flag) and bool(np.asarray(flag))


def _is_set(option: str) -> bool:
    return getattr(jax.config, option)


def _only_check(*_: object) -> tuple[()]:
    return ()


class Call(Arguments[*Inputs]):
    """Values on a device are checked there as the kernel runs, and fetched only if one is wrong."""

    _options: tuple[Hashable, ...] = ()

    def with_option(self, option: Option) -> "Call[*Inputs, Option]":
        """Give the kernel one more input, which is static."""
        self._options += (option,)
        return cast("Call[*Inputs, Option]", self)

    def evaluate(
        self,
        kernel: Callable[[Rows, *Inputs], Result],
        *,
        vector: bool = False,
        dtype: np.dtype | None = None,
    ) -> Result:
        """Run a deterministic kernel, whose result is a `vector` or a number for each row."""
        dtypes = (self.dtype if dtype is None else dtype,)
        return self._run(Task(kernel, self.batch_shape, vector, dtypes))

    def sample(
        self,
        kernel: Callable[[Rows, Stream, *Inputs], Vector],
        key: Array,
        shape: options.ShapeLike | None,
        out_sharding: OutSharding = None,
        *,
        iterates: bool = False,
    ) -> Array:
        """Draw a vector for each row of a batch of the given shape."""
        key, task = self._plan_draw(kernel, key, shape, vector=True)
        sharding = check_out_sharding(self.function, out_sharding, len(task.shape) + 1)
        task = task._replace(sharding=sharding, iterates=iterates)
        return self._run(task, bring_to_mesh(key, sharding))

    def sample_other(
        self,
        kernel: Callable[[Rows, Stream, *Inputs], Result],
        key: Array,
        shape: options.ShapeLike | None,
    ) -> Result:
        """Draw whatever else for each row."""
        key, task = self._plan_draw(kernel, key, shape, vector=False)
        return self._run(task, key)

    def _plan_draw(
        self, kernel: Kernel, key: Array, shape: options.ShapeLike | None, vector: bool
    ) -> tuple[Array, Task]:
        key = options.check_key(self.function, key)
        batch = options.check_shape(self.function, shape, self.batch_shape)
        has_vectors = vector or any(x.kind is DIRECTION for x in self.arguments)
        options.check_size(self.function, batch, self.dim if has_vectors else 1)
        return key, Task(kernel, batch, vector, (self.dtype,), iterates=True)

    @property
    def aligned_arrays(self) -> list[Array]:
        """With the batch's rank, as NumPyro's `scan` needs when it stacks distributions."""
        if self.checks_device and any(is_on_device(x.value) for x in self.arguments):
            self.evaluate(_only_check)
        with jax.ensure_compile_time_eval():
            return [align(x.kind, self._array(x), self.batch_shape) for x in self.arguments]

    def _array(self, x: Argument) -> PyTree:
        return x.leaves if x.kind is TREE else round_on_host(x.value, self.working)

    def _run(self, task: Task, key: Array | None = None) -> PyTree:
        if _is_set("jax_disable_jit"):
            # A kernel's untaken branches hold infinities, on which `debug_infs` would stop.
            with jax.disable_jit(False):
                return self._run(task, key)
        arrays, constants, on_device, traced = [], [], False, False
        for x in self.arguments:
            constants.append(constant := _default_angle(x))
            arrays.append(self._array(x) if constant is None else None)
            for leaf in x.leaves:
                if is_on_device(leaf):
                    on_device = self.checks_device
                elif not is_on_host(leaf):
                    traced = True
        # A report would count traced values too, and `debug_nans` would speak before it.
        if on_device and (traced or _is_set("jax_debug_nans")) and self.check_on_host():
            return self._run(task, key)
        kinds, reports = tuple([x.kind for x in self.arguments]), on_device and not traced
        inputs = self.structure, kinds, tuple(constants), self._options
        results, valid = run(Plan(task, self.dim, self.working, *inputs, reports), key, *arrays)
        if valid is None or _is_true(valid):
            return results
        return self._run(task, key) if self.check_on_host() else results
