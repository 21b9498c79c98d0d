"""One call to a function of pytrees, each of which is a single vector."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcone._calls import options
from jaxcone._calls.arrays import Values, as_real_array
from jaxcone._calls.call import Call
from jaxcone._calls.kinds import TREE, argument
from jaxcone._calls.run import Kernel, run
from jaxcone._calls.values import extremes, is_concrete, itself
from jaxcone._sampler.leaves import Leaves


class _Tree(NamedTuple):
    leaves: list[Values]
    dtypes: tuple[np.dtype, ...]  # a float dtype for each leaf
    structure: Any

    @property
    def shapes(self) -> tuple[options.Shape, ...]:
        return tuple(leaf.shape for leaf in self.leaves)


def _check_direction(function: str, name: str, tree: _Tree) -> None:
    size = sum(leaf.size for leaf in tree.leaves)
    if size < 2:
        raise ValueError(f"{function}: `{name}` must hold at least 2 numbers in all, got {size}.")
    if not all(map(is_concrete, tree.leaves)):
        return
    peak = float(np.abs([extremes(itself, leaf) for leaf in tree.leaves if leaf.size]).max())
    limits = jnp.finfo(options.working_dtype(options.promote(tree.dtypes)))
    if not float(limits.tiny) <= peak <= float(limits.max):
        raise ValueError(
            f"{function}: `{name}` must be finite and not zero in {limits.dtype}, but its "
            f"largest magnitude is {peak:g}. With no direction yet, as on a first step, use "
            "any non-zero axis and angle=π."
        )


def _check_tree(function: str, name: str, given: Any) -> _Tree:
    named, structure = jax.tree.flatten_with_path(given)
    leaves = [as_real_array(function, name + jax.tree_util.keystr(p), x)[0] for p, x in named]
    for leaf in leaves:
        options.refuse_symbolic(function, name, leaf.shape)
        options.check_size(function, leaf.shape[:-1], leaf.shape[-1] if leaf.ndim else 1)
    floats = ([x.dtype] if x.dtype in options.FLOAT_DTYPES else [] for x in leaves)
    tree = _Tree(leaves, tuple(map(options.promote, floats)), structure)
    _check_direction(function, name, tree)
    return tree


class TreeCall(Call):
    def __init__(self, function: str, trees: dict[str, Any], *inputs: Any) -> None:
        checked = {name: _check_tree(function, name, tree) for name, tree in trees.items()}
        self.tree, *others = checked.values()
        if any((x.structure, x.shapes) != (self.tree.structure, self.tree.shapes) for x in others):
            names = " and ".join(f"`{name}`" for name in checked)
            got = " and ".join(str(x.structure.unflatten(x.shapes)) for x in checked.values())
            raise ValueError(
                f"{function}: {names} must have the same structure and leaf shapes, got {got}."
            )
        super().__init__(
            function,
            *(argument(name, TREE, tree.leaves) for name, tree in checked.items()),
            *inputs,
            dim=sum(leaf.size for leaf in self.tree.leaves),
            dtype=options.promote([dtype for tree in checked.values() for dtype in tree.dtypes]),
        )
        if self.batch_shape:
            raise ValueError(
                f"{function}: `angle` and `inner_angle` must be scalars, got shape "
                f"{self.batch_shape}. Use jax.vmap for a batch."
            )

    def space(self) -> Leaves:
        return Leaves(self.dim, self.working, self.tree.shapes)

    def sample_leaves(self, kernel: Kernel, key: Any) -> Any:
        """Run a random kernel whose result is like the first pytree."""
        plan = self.plan(kernel, {}, vector=True)._replace(dtypes=self.tree.dtypes)
        leaves = run(plan, options.check_key(self.function, key), self.arrays)
        return self.tree.structure.unflatten(leaves)
