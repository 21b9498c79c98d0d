"""One call to a public function: check its arrays, promote them, and hand them to a kernel."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcone._calls import options, values
from jaxcone._calls.options import Shape
from jaxcone._calls.run import Kernel, Plan, Runner, execute, run_kernel
from jaxcone._calls.sharding import bring_to_mesh, check_out_sharding
from jaxcone._calls.values import ANGLE, DIRECTION, Inputs


def cone_angles(angle: Any, inner_angle: Any) -> Inputs:
    """A cone's two angles, in the order (lo, hi) that kernels take."""
    return {"inner_angle": (ANGLE, inner_angle), "angle": (ANGLE, angle)}


def cone(axis: Any, angle: Any, inner_angle: Any) -> Inputs:
    return {"axis": (DIRECTION, axis), **cone_angles(angle, inner_angle)}


class Call:
    """The checked array arguments of one call to a public function."""

    def __init__(self, function: str, inputs: Inputs, dim: Any = None, dtype: Any = None) -> None:
        self.function = function
        self.kinds = {name: kind for name, (kind, _) in inputs.items()}
        self.arrays: dict[str, values.Values] = {}
        self.dtypes: dict[str, np.dtype] = {}
        for name, (_, value) in inputs.items():
            self.arrays[name], own_dtype = values.as_real_array(function, name, value)
            if own_dtype is not None:
                self.dtypes[name] = jax.dtypes.canonicalize_dtype(own_dtype)
        if dtype is None:
            self.dtype = options.promote(list(self.dtypes.values()))
        else:
            self.dtype = options.check_dtype(function, dtype)
        self.dim = self._agree_on_dim(dim)
        self.batch_shape = self._broadcast()
        self._check_values()

    def _agree_on_dim(self, dim: Any) -> int:
        claims = {}
        for name, kind in self.kinds.items():
            if not kind.is_vector:
                continue
            shape, missing = self.arrays[name].shape, kind.missing
            if not shape or shape[-1] < kind.shortest:
                raise ValueError(
                    f"{self.function}: `{name}` must have a last axis of length at least "
                    f"{kind.shortest}, got shape {shape}. Put the coordinates on the last axis."
                )
            claims[f"`{name}` of shape {shape}"] = shape[-1] + missing
        if dim is not None or not claims:
            claims["`dim`"] = options.check_dim(self.function, dim)
        if len(set(claims.values())) > 1:
            listing = " but ".join(f"{name} gives {size}" for name, size in claims.items())
            raise ValueError(f"{self.function}: {listing} as the dimension. Make them agree.")
        return next(iter(claims.values()))

    def _broadcast(self) -> Shape:
        shapes = {
            name: array.shape[: array.ndim - self.kinds[name].is_vector]
            for name, array in self.arrays.items()
        }
        try:
            return jnp.broadcast_shapes(*shapes.values())
        except (TypeError, ValueError):
            listing = ", ".join(f"`{name}` {shape}" for name, shape in shapes.items() if shape)
            raise ValueError(
                f"{self.function}: the batch shapes do not broadcast: {listing}. "
                "Give one value for all rows or one for each row."
            ) from None

    def _check_values(self) -> None:
        arrays, working = self.arrays, options.working_dtype(self.dtype)
        for name, kind in self.kinds.items():
            if kind is DIRECTION:
                arrays[name] = values.check_direction(self.function, name, arrays[name])
            else:
                values.check_range(self.function, name, kind, arrays[name])
            if isinstance(arrays[name], np.ndarray):
                with np.errstate(over="ignore"):
                    arrays[name] = arrays[name].astype(working, copy=False)
        if "inner_angle" in arrays:
            values.check_order(self.function, arrays["inner_angle"], arrays["angle"], working)

    def precision(self, name: str) -> np.dtype:
        """The dtype to which an input has been rounded."""
        return self.dtypes.get(name, options.working_dtype(self.dtype))

    def _plan(self, kernel: Kernel, static: dict[str, Any], shape: Shape, vector: bool) -> Plan:
        fixed, kinds = tuple(static.items()), tuple(self.kinds.items())
        return Plan(kernel, fixed, kinds, self.dim, self.dtype, shape, len(shape) + vector)

    def evaluate(self, kernel: Kernel, *, vector: bool = False, **static: Any) -> Any:
        """Run a deterministic kernel, whose result is a `vector` or a number for each row."""
        plan = self._plan(kernel, static, self.batch_shape, vector)
        return execute(run_kernel, plan, None, None, *self.arrays.values())

    def sample(
        self,
        kernel: Kernel,
        key: Any,
        shape: Any,
        out_sharding: Any = None,
        *,
        vector: bool = True,
        runner: Runner = run_kernel,
        **static: Any,
    ) -> Any:
        """Run a kernel that also takes a random `source` and the batch `shape`."""
        key = options.check_key(self.function, key)
        shape = options.check_shape(self.function, shape, self.batch_shape)
        options.check_size(self.function, shape, self.dim if vector or "axis" in self.kinds else 1)
        plan = self._plan(kernel, static, shape, vector)
        sharding = check_out_sharding(self.function, out_sharding, plan.rank)
        return execute(runner, plan, sharding, bring_to_mesh(key, sharding), *self.arrays.values())
