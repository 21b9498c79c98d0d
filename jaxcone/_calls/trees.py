"""Check arguments that are pytrees, each of which is a single vector."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np

from jaxcone._calls import options
from jaxcone._calls.arrays import Unreadable, Values, as_real_array, is_sparse
from jaxcone._calls.check import Call, check
from jaxcone._calls.kinds import TREE, TREE_OR_ZERO, Kind
from jaxcone._types import Foreign, PyTree, Real, Shape, Structure

_KEEP_PARAMETERS = (
    "Pass only the parameters: eqx.filter(model, eqx.is_inexact_array) in Equinox, or "
    "nnx.state(model, nnx.Param) in Flax. Elsewhere, put None in place of the leaf."
)


class Tree(NamedTuple):
    leaves: Sequence[Values]
    dtypes: tuple[np.dtype, ...]
    structure: Structure
    paths: tuple[str, ...]  # These name the leaves in messages.

    @property
    def shapes(self) -> tuple[Shape, ...]:
        return tuple(leaf.shape for leaf in self.leaves)


def _check_leaf(function: str, path: str, leaf: Foreign) -> Values:
    """A step count, an index or a flag would be taken for a coordinate, and so is refused."""
    try:
        array, dtype = as_real_array(function, path, leaf)
    except Unreadable as error:
        raise TypeError(f"{error} {_KEEP_PARAMETERS}") from None
    is_weak_float = isinstance(leaf, float) or (
        isinstance(array, jax.Array) and array.dtype in options.FLOAT_DTYPES
    )
    if dtype is None and not is_weak_float:
        raise TypeError(
            f"{function}: `{path}` holds integers or booleans, which are no coordinates. If it is "
            f"one, cast it to a float. {_KEEP_PARAMETERS}"
        )
    options.refuse_symbolic(function, path, array.shape)
    options.check_size(function, array.shape[:-1], array.shape[-1] if array.ndim else 1)
    return array


def _check_tree(function: str, name: str, given: PyTree, least: int) -> Tree:
    named, structure = jax.tree.flatten_with_path(given, is_sparse)
    paths = tuple(jax.tree_util.keystr(path) for path, _ in named)
    leaves = [
        _check_leaf(function, name + path, x) for path, (_, x) in zip(paths, named, strict=True)
    ]
    if (size := sum(leaf.size for leaf in leaves)) < least:
        raise ValueError(
            f"{function}: `{name}` must hold at least {least} numbers in all, got {size}."
        )
    return Tree(leaves, tuple(options.promote([x.dtype]) for x in leaves), structure, paths)


def _first_difference(trees: dict[str, Tree]) -> str:
    """Where two trees differ. A model is far too long to print whole."""
    shapes = {name: dict(zip(x.paths, x.shapes, strict=True)) for name, x in trees.items()}
    for path in (path for tree in trees.values() for path in tree.paths):
        if len({own.get(path) for own in shapes.values()}) > 1:
            return " but ".join(
                f"`{name}{path}` has shape {own[path]}"
                if path in own
                else f"`{name}{path}` is no leaf"
                for name, own in shapes.items()
            )
    return "their leaves agree, but their containers differ in type, order or static fields"


def check_trees(
    function: str, trees: dict[str, PyTree], kind: Kind = TREE, **numbers: Real
) -> tuple[Call, Tree]:
    """`check`, for pytrees of one structure and for scalars.

    The first tree is returned too, with each leaf's dtype promoted with those of the others.
    """
    least = 0 if kind is TREE_OR_ZERO else 2
    checked = {name: _check_tree(function, name, tree, least) for name, tree in trees.items()}
    first, *others = checked.values()
    if any((x.structure, x.shapes) != (first.structure, first.shapes) for x in others):
        names = " and ".join(f"`{name}`" for name in checked)
        raise ValueError(
            f"{function}: {names} must have the same structure and leaf shapes: "
            f"{_first_difference(checked)}."
        )
    vectors: PyTree = {name: list(tree.leaves) for name, tree in checked.items()}
    call = check(
        function,
        **vectors | numbers,
        kinds=dict.fromkeys(trees, kind),
        dim=max(sum(leaf.size for leaf in first.leaves), 2),
        dtype=options.promote([dtype for tree in checked.values() for dtype in tree.dtypes]),
        leaf_paths=first.paths,
    )
    for name in numbers:
        if shape := np.shape(call.values[name]):
            raise ValueError(
                f"{function}: `{name}` has shape {shape}, but pytrees take scalars. "
                "Use jax.vmap for a batch."
            )
    by_leaf = zip(*(tree.dtypes for tree in checked.values()), strict=True)
    return call, first._replace(dtypes=tuple(map(options.promote, by_leaf)))
