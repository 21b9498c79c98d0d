"""One call to a function of pytrees, each of which is a single vector."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcone._calls import options
from jaxcone._calls.arrays import Unreadable, Values, as_real_array, is_on_host, is_sparse
from jaxcone._calls.call import Call
from jaxcone._calls.given import Given, Inputs
from jaxcone._calls.kinds import TREE
from jaxcone._calls.run import Task
from jaxcone._calls.values import SAFE_PEAK, widened
from jaxcone._calls.warn import warn_caller
from jaxcone._random.stream import Stream
from jaxcone._sampler.leaves import Leaves, TreeVector
from jaxcone._types import Foreign, PyTree, Shape, Structure

_KEEP_PARAMETERS = (
    "Pass only the parameters: eqx.filter(model, eqx.is_inexact_array) in Equinox, or "
    "nnx.state(model, nnx.Param) in Flax. Elsewhere, put None in place of the leaf."
)


class _Tree(NamedTuple):
    leaves: Sequence[Values]
    dtypes: tuple[np.dtype, ...]  # a float dtype for each leaf
    structure: Structure

    @property
    def shapes(self) -> tuple[Shape, ...]:
        return tuple(leaf.shape for leaf in self.leaves)


def _check_direction(function: str, name: str, tree: _Tree) -> Sequence[Values]:
    """The leaves, scaled up if float32 might flush coordinates that count to zero."""
    peak = float(np.max([abs(widened(np.asarray(x))).max(initial=0) for x in tree.leaves]))
    limits = jnp.finfo(options.working_dtype(options.promote(tree.dtypes)))
    if not float(limits.tiny) <= peak <= float(limits.max):
        raise ValueError(
            f"{function}: `{name}` must be finite and not zero in {limits.dtype}, but its "
            f"largest magnitude is {peak:g}. With no direction yet, as on a first step, use "
            "any non-zero axis and angle=π."
        )
    if peak > SAFE_PEAK:
        return tree.leaves
    return [
        np.ldexp(widened(np.asarray(x)), -np.frexp(peak)[1]).astype(x.dtype) for x in tree.leaves
    ]


def _warn_of_settings(function: str, leaves: dict[str, Foreign]) -> None:
    """A step count, a rate or a flag is a coordinate like any other, and may outweigh the rest."""

    def is_whole(leaf: Foreign) -> bool:
        dtype = str(getattr(leaf, "dtype", type(leaf).__name__))
        return "int" in dtype or "bool" in dtype

    def warn(paths: list[str], fault: str, cure: str) -> None:
        others = f" (as do {len(paths) - 1} more leaves)" * (len(paths) > 1)
        warn_caller(
            f"{function}: `{paths[0]}` {fault.format(others)}, and counts toward the direction. "
            f"If that is meant, {cure}. {_KEEP_PARAMETERS}"
        )

    whole = [path for path, leaf in leaves.items() if hasattr(leaf, "dtype") and is_whole(leaf)]
    if whole and not all(map(is_whole, leaves.values())):
        warn(whole, "holds integers or booleans{} among floats", "cast it to a float")
    plain = [path for path, leaf in leaves.items() if type(leaf) in (bool, int, float)]
    if 0 < len(plain) < len(leaves):
        warn(plain, "holds a Python number or bool{} among arrays", "make it an array")


def _check_tree(function: str, name: str, given: PyTree) -> _Tree:
    named, structure = jax.tree.flatten_with_path(given, is_sparse)
    by_path = [(name + jax.tree_util.keystr(path), leaf) for path, leaf in named]
    try:
        leaves = [as_real_array(function, path, leaf)[0] for path, leaf in by_path]
    except Unreadable as error:
        raise TypeError(f"{error} {_KEEP_PARAMETERS}") from None
    _warn_of_settings(function, dict(by_path))
    for leaf in leaves:
        options.refuse_symbolic(function, name, leaf.shape)
        options.check_size(function, leaf.shape[:-1], leaf.shape[-1] if leaf.ndim else 1)
    floats = ([x.dtype] if x.dtype in options.FLOAT_DTYPES else [] for x in leaves)
    tree = _Tree(leaves, tuple(map(options.promote, floats)), structure)
    if (size := sum(leaf.size for leaf in leaves)) < 2:
        raise ValueError(f"{function}: `{name}` must hold at least 2 numbers in all, got {size}.")
    return tree


class TreeCall(Call[*Inputs]):
    def __init__(self, function: str, given: Given[*Inputs]) -> None:
        checked = {}
        for x in jax.tree.leaves(given.inputs):
            if x.kind is TREE:
                checked[x.name] = _check_tree(function, x.name, x.given)
                x.leaves = checked[x.name].leaves
        self._trees = checked
        self.tree, *others = checked.values()
        if any((x.structure, x.shapes) != (self.tree.structure, self.tree.shapes) for x in others):
            names = " and ".join(f"`{name}`" for name in checked)
            got = " and ".join(str(x.structure.unflatten(x.shapes)) for x in checked.values())
            raise ValueError(
                f"{function}: {names} must have the same structure and leaf shapes, got {got}."
            )
        super().__init__(
            function,
            given,
            dim=sum(leaf.size for leaf in self.tree.leaves),
            dtype=options.promote([dtype for tree in checked.values() for dtype in tree.dtypes]),
        )
        if self.batch_shape:
            raise ValueError(
                f"{function}: `angle` and `inner_angle` must be scalars, got shape "
                f"{self.batch_shape}. Use jax.vmap for a batch."
            )

    def _check_host_values(self) -> None:
        for x in self.arguments:
            if x.kind is TREE and all(map(is_on_host, x.leaves)):
                x.leaves = _check_direction(
                    self.function, x.name, self._trees[x.name]._replace(leaves=x.leaves)
                )
        super()._check_host_values()

    def evaluate_leaves(self, kernel: Callable[[Leaves, *Inputs], Array]) -> Array:
        """Run a deterministic kernel, whose result is a number."""
        return self._run(Task(kernel, (), False, (self.dtype,)))

    def sample_leaves(
        self, kernel: Callable[[Leaves, Stream, *Inputs], TreeVector], key: Array
    ) -> PyTree:
        """Run a random kernel whose result is like the first pytree."""
        task = Task(kernel, (), True, self.tree.dtypes)
        return self.tree.structure.unflatten(self._run(task, options.check_key(self.function, key)))
