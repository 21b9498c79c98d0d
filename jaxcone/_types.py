"""Names for what JAX and other libraries leave untyped. `Any` stands nowhere else."""

from collections.abc import Sequence
from typing import Any

from jax.typing import ArrayLike

PyTree = Any  # a nest of containers, whose leaves are arrays
Structure = Any  # such a nest without its leaves
Foreign = Any  # an object of a caller's, known only by its attributes

Real = ArrayLike | Sequence[object]  # numbers, as a caller may pass them
Shape = tuple[int, ...]
