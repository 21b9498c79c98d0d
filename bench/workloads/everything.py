"""A call of each public function, of any size, made from the names of its arguments."""

import inspect
from dataclasses import dataclass

import jax
import numpy as np

import jaxcone

MODULES = {"": jaxcone, "vmf.": jaxcone.vmf, "tree.": jaxcone.tree, "baselines.": jaxcone.baselines}
FUNCTIONS = {
    prefix + name: member
    for prefix, module in MODULES.items()
    for name in module.__all__
    # `log_sphere_area` takes no array.
    if inspect.isfunction(member := getattr(module, name)) and name != "log_sphere_area"
}
VECTORS = {"x", "y", "z", "axis", "axis_p", "axis_q", "natural", "like", "base", "point", "tangent"}
# The baselines need acute angles, and wide ones for their rejection to end soon.
_RANGES = {"angle": (1.3, 1.5), "log_fraction": (-30, 0), "theta": (0.1, 1.3)}
_OPTIONAL_ARRAYS = ("angle", "inner_angle", "length")


@dataclass(frozen=True)
class Call:
    name: str
    rows: int
    dim: int
    shared: bool = False  # True if only the data have a value for each row.
    defaults_as_arrays: bool = False

    @property
    def parameters(self):
        return inspect.signature(FUNCTIONS[self.name]).parameters

    @property
    def required(self):
        return [x.name for x in self.parameters.values() if x.default is x.empty]

    @property
    def arrays(self):
        return [name for name in self.required if name not in ("key", "dim", "shape")]

    @property
    def defaults(self):
        own = (self.parameters[x] for x in _OPTIONAL_ARRAYS if x in self.parameters)
        return {x.name: np.float32(x.default) for x in own if x.default is not x.empty}

    @property
    def is_tree(self):
        return self.name.startswith("tree.")

    @property
    def can_share(self):
        return not self.is_tree and len(self.arrays) + ("shape" in self.parameters) > 1

    @property
    def has_vectors(self):
        return bool(VECTORS & set(self.arrays)) or self.name.endswith(("sphere", "box_rejection"))

    @property
    def numbers(self):
        return self.rows * (self.dim if self.has_vectors else 1)

    def _make(self, name, rng):
        is_data = name == self.arrays[0] and "key" not in self.parameters
        is_shared = name not in VECTORS if self.is_tree else self.shared and not is_data
        batch = () if is_shared else (self.rows,)
        if name in VECTORS:
            return rng.standard_normal((*batch, self.dim), np.float32)
        if name == "u" and self.name.endswith("from_uniform"):
            batch += (self.dim - 1,)
        is_kappa = name.startswith("concentration")
        low, high = (self.dim, 4 * self.dim) if is_kappa else _RANGES.get(name, (0.01, 0.99))
        return np.float32(rng.uniform(low, high, batch))

    def arguments(self):
        rng = np.random.default_rng(0)
        arrays = {name: self._make(name, rng) for name in self.arrays}
        arrays |= self.defaults if self.defaults_as_arrays else {}
        return jax.device_put(arrays) | (
            {"key": jax.random.key(0)} if "key" in self.required else {}
        )

    def run(self, arguments):
        static = {"dim": self.dim} if "dim" in self.required else {}
        static |= {"shape": (self.rows,)} if "shape" in self.parameters else {}
        return FUNCTIONS[self.name](**arguments, **static)
