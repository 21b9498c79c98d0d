"""A kernel as the tuning sees it."""

from collections.abc import Callable

from jaxcone._math.random import Stream
from jaxcone._types import PyTree

# A schedule may reshape the batch, so it gets all that has that shape: a draw's stream, or None,
# and each argument's array.
Operands = tuple[Stream | None, list[PyTree]]
Compute = Callable[[Operands], PyTree]
