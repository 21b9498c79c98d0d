"""The catalogue's calls at any size, with their rows repeated."""

import inspect
from dataclasses import dataclass

import jax
import numpy as np

import jaxcone
from workloads.catalogue import EVERYTHING, TREES, Entry, TreeEntry

# A comma in an entry's name marks a variant of another.
FUNCTIONS = {name: entry for name, entry in (EVERYTHING | TREES).items() if "," not in name}
FUNCTIONS["sample_sphere"] = Entry(jaxcone.sample_sphere, "", {"dim": 0}, random=True, vector=True)


@dataclass(frozen=True)
class Call:
    """A pytree is one leaf of all the rows, and a fit or a statistic is of one set of them."""

    name: str
    rows: int
    dim: int
    shared: bool = False  # True if only the data have a value for each row.
    defaults_as_arrays: bool = False

    @property
    def entry(self):
        return FUNCTIONS[self.name].at(self.dim)

    @property
    def parameters(self):
        return inspect.signature(self.entry.function).parameters

    @property
    def arrays(self):
        names = self.entry.names.split()
        return [x for x in names if self.parameters[x].default is inspect.Parameter.empty]

    @property
    def defaults(self):
        own = {x: self.parameters[x].default for x in self.entry.names.split()}
        return {name: np.float32(x) for name, x in own.items() if isinstance(x, float)}

    @property
    def can_share(self):
        is_tree = isinstance(self.entry, TreeEntry)
        return not is_tree and len(self.arrays) + ("shape" in self.parameters) > 1

    @property
    def has_vectors(self):
        return self.entry.has_vectors or self.entry.vector

    @property
    def numbers(self):
        return self.rows * (self.dim if self.has_vectors else 1)

    def _resize(self, name, x):
        is_vector, is_tree = self.entry.is_vector(name), isinstance(self.entry, TreeEntry)
        is_data = name == self.arrays[0] and not self.entry.random
        if not is_vector if is_tree else self.shared and not is_data:
            return x[-1]
        return np.resize(x, (self.rows, x.shape[-1]) if is_vector else self.rows)

    def arguments(self):
        given = self.entry.arguments()
        arrays = {name: self._resize(name, given[name]) for name in self.arrays}
        arrays |= self.defaults if self.defaults_as_arrays else {}
        return jax.device_put(arrays) | ({"key": jax.random.key(0)} if self.entry.random else {})

    def run(self, arguments):
        shape = {"shape": (self.rows,)} if "shape" in self.parameters else {}
        return self.entry.function(**arguments, **self.entry.static, **shape)
