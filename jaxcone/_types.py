"""Names for what JAX and other libraries leave untyped. `Any` stands nowhere else."""

from collections.abc import Sequence
from typing import Any, TypeVar

from jax.typing import ArrayLike

# A pytree is a nest of containers, whose leaves are arrays.
PyTree = Any
# A structure is such a nest without its leaves.
Structure = Any
# A foreign object is a caller's or a library's, and is known only by its attributes.
Foreign = Any

# This type holds numbers in every form in which a caller may pass them.
Real = ArrayLike | Sequence[object]
Shape = tuple[int, ...]

Inputs = TypeVar("Inputs")
Result = TypeVar("Result")
