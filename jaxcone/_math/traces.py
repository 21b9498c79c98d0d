"""Formulas whose traces are shared by all their uses, until a long sweep has them forgotten."""

from collections.abc import Callable
from typing import TypeVar, cast

import jax

from jaxcone._types import PyTree

Function = TypeVar("Function", bound=Callable[..., PyTree])
_formulas: list[PyTree] = []


def traced_once(formula: Function, static_argnums: int | tuple[int, ...] = ()) -> Function:
    """`jax.jit`, for a formula inside kernels, so that it is traced once for each shape."""
    _formulas.append(jitted := jax.jit(formula, static_argnums=static_argnums))
    return cast(Function, jitted)


def forget_traces() -> None:
    """JAX would keep every trace for good, and each new dimension has its own."""
    for formula in _formulas:
        formula.clear_cache()
