"""A kernel as the tuning sees it."""

from collections.abc import Callable

from jaxcone._random.stream import Stream
from jaxcone._types import PyTree

Operands = tuple[Stream | None, list[PyTree]]  # the stream of a draw, and each argument's array
Compute = Callable[[Operands], PyTree]
