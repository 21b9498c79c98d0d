"""A kernel as the tuning sees it."""

from collections.abc import Callable

from jaxcone._random.stream import Stream
from jaxcone._types import PyTree

# The operands are the stream of a draw, or None, and each argument's array.
Operands = tuple[Stream | None, list[PyTree]]
Compute = Callable[[Operands], PyTree]
