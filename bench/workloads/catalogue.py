"""Every public function that takes arrays, with valid arguments for four rows.

The tests' sweeps and the benchmarks both take their functions from here.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import jax
import jax.numpy as jnp
import numpy as np

import jaxcone
from jaxcone import baselines, tree, vmf

DIM, ROWS = 5, 4
# One dimension from each range that `_layouts/choice.py` gives a layout of its own.
LAYOUT_DIMS = 3, 8, 32
_rng = np.random.default_rng(0)


def _gaussians(seed, *batch):
    """An argument that holds vectors is a function of the dimension."""
    return lambda dim: np.random.default_rng(seed).normal(size=(ROWS, *batch, dim))


VALUES = {
    "axis": _gaussians(0),
    "x": _gaussians(1),
    "y": _gaussians(2),
    "angle": [2.9, 2.2, 2.5, 3.0],
    "inner_angle": [0.1, 0.0, 0.3, 0.2],
    "z": _gaussians(5),
    "like": _gaussians(6),
    "t": [0.0, 0.4, 1.0, -1.7],
    "length": [1.0, 0.0, 2.5, 30.0],
    "theta": [0.5, 1.0, 1.5, 2.0],
    "u": [0.1, 0.4, 0.6, 0.9],
    "cosine": [-0.9, 0.0, 0.5, 1.0],
    "distance": [0.0, 1e-8, 1.0, 1.9],
    "fraction": [0.1, 0.4, 0.6, 0.9],
    "log_fraction": [-30.0, -2.0, -0.5, -0.01],
    "angle1": [0.5, 1.0, 2.0, 3.0],
    "angle2": [0.6, 2.0, 2.0, 1.0],
    "separation": [0.4, 1.5, 3.0, 1.0],
    "sigma": [0.1, 0.5, 1.0, 3.0],
    "levels": _rng.uniform(size=(ROWS, 7)),
    "log_weights": _rng.normal(size=(ROWS, 7)),
    "concentration": [0.0, 1e-4, 3.0, 200.0],
    "mean_cosine": [0.0, 1e-4, 0.5, 0.999],
    "weights": 1 + _rng.uniform(size=(ROWS, 7)),
}
VALUES |= {"axis_p": VALUES["axis"], "concentration_p": VALUES["concentration"]}
VALUES |= {"base": VALUES["x"], "point": VALUES["y"]}
VALUES |= {"tangent": lambda dim: VALUES["z"](dim) * [[0], [1e-2], [0.3], [2]]}
VALUES |= {"natural": lambda dim: VALUES["axis"](dim) * [[0], [1e-7], [1], [300]]}
VALUES |= {"axis_q": VALUES["y"], "concentration_q": [2.0, 0.0, 3.0, 150.0]}
INVALID = {
    "axis": [0, np.nan, np.inf],
    "x": [np.nan, -np.inf],
    "y": [0, np.nan],
    "angle": [-0.1, 3.2, np.nan, np.inf],
    "inner_angle": [-0.1, 3.1, np.nan],
    "z": [np.nan, np.inf],
    "t": [np.nan, -np.inf],
    "theta": [np.nan],
    "u": [-0.1, 1.1, np.nan],
    "cosine": [-1.016, 1.016, np.nan],
    "distance": [-0.016, 2.016, np.nan],
    "fraction": [-0.1, 1.1, np.nan],
    "log_fraction": [0.1, np.nan],
    "angle1": [-0.1, np.nan],
    "angle2": [3.2],
    "separation": [-0.1, 3.2],
    "sigma": [0, -1, np.inf],
    "levels": [1.1, np.nan],
    "log_weights": [np.inf, np.nan],
    "mean_cosine": [-0.001, 1.001, np.nan],
    "natural": [np.nan, np.inf],
    "weights": [0, -1, np.nan, np.inf],
}
INVALID |= dict.fromkeys(["axis_p", "axis_q", "base", "point"], INVALID["axis"])
INVALID |= {"tangent": INVALID["z"]}
INVALID |= {f"concentration{end}": [-1e-3, np.nan, 1e35] for end in ("", "_p", "_q")}


@dataclass(eq=False)
class Entry:
    function: Callable
    names: str  # of the array arguments
    static: dict = field(default_factory=dict)
    values: dict = field(default_factory=dict)
    random: bool = False
    vector: bool = False  # whether each row's result is one
    dim: int = DIM
    pathwise: bool = True  # whether its gradient is the derivative of its value, for a fixed key

    def invalid(self, name):
        if self.static.get("normalize") is False:  # A zero end is then valid.
            return [x for x in INVALID[name] if x != 0]
        if self.function is vmf.concentration_from_mean_cosine_distance:
            return INVALID["mean_cosine"]
        # `log_mgf` alone takes a concentration of any size.
        return [x for x in INVALID[name] if (self.function, x) != (vmf.log_mgf, 1e35)]

    @property
    def name(self):
        return self.function.__name__

    @property
    def result_shape(self):
        return (self.dim + (self.function is vmf.fit),) * self.vector

    def is_vector(self, name):
        return callable((VALUES | self.values)[name])

    @property
    def has_vectors(self):
        return any(map(self.is_vector, self.names.split()))

    def at(self, dim):
        return replace(
            self,
            dim=dim,
            static=self.static | {"dim": dim} if "dim" in self.static else self.static,
        )

    def arguments(self, dtype=np.float32):
        values = {name: (VALUES | self.values)[name] for name in self.names.split()}
        values = {name: x(self.dim) if callable(x) else x for name, x in values.items()}
        return {name: np.asarray(x).astype(dtype) for name, x in values.items()}

    def __call__(self, arguments, key=None):
        keys = [jax.random.key(0) if key is None else key] * self.random
        result = self.function(*keys, **arguments, **self.static)
        if self.function is vmf.fit:
            return jnp.concatenate([result[0].astype(result[1].dtype), result[1][..., None]], -1)
        return result.samples if isinstance(result, baselines.Rejection) else result


class TreeEntry(Entry):
    """A function of pytrees, for which each row's vector is cut into leaves."""

    def __call__(self, arguments, key=None):
        if np.ndim(arguments[self.names.split()[0]]) > 1:
            return jax.vmap(lambda row: self(row, key))(arguments)
        cut = {name: [x[:1], x[1], x[2:]] if np.ndim(x) else x for name, x in arguments.items()}
        result = super().__call__(cut, key)
        return jnp.hstack(result) if self.vector else result


_CONE, _ANGLES, _DIM = "axis angle inner_angle", "angle inner_angle", {"dim": DIM}
_VECTOR, _DRAW = {"vector": True}, {"random": True, "vector": True}
_ACUTE = {"angle": [1.2, 1.3, 1.4, 1.5], "x": lambda n: VALUES["axis"](n) + 0.3 * VALUES["x"](n)}
_CUBE = {"u": lambda dim: np.random.default_rng(3).uniform(size=(ROWS, dim - 1))}
_SCALED, _SIZED = {"normalize": False}, {"y": lambda dim: 3 * VALUES["y"](dim)}
CORE = {
    "sample_cone": Entry(jaxcone.sample_cone, _CONE, **_DRAW),
    "sample_cone, dim 3": Entry(jaxcone.sample_cone, _CONE, dim=3, **_DRAW),
    "sample_cone, dim 20": Entry(jaxcone.sample_cone, _CONE, dim=20, **_DRAW),
    "sample_cone, bisection": Entry(jaxcone.sample_cone, _CONE, {"method": "bisection"}, **_DRAW),
    "sample_cone, rejection": Entry(
        jaxcone.sample_cone, _CONE, {"method": "rejection"}, pathwise=False, **_DRAW
    ),
    "sample_rim": Entry(jaxcone.sample_rim, "axis angle", **_DRAW),
    "sample_angle": Entry(jaxcone.sample_angle, _ANGLES, _DIM, random=True),
    "cone_from_uniform": Entry(jaxcone.cone_from_uniform, f"u {_CONE}", {}, _CUBE, **_VECTOR),
    "cone_fraction": Entry(jaxcone.cone_fraction, _ANGLES, _DIM),
    "log_cone_fraction": Entry(jaxcone.log_cone_fraction, _ANGLES, _DIM),
    "angle_from_fraction": Entry(jaxcone.angle_from_fraction, "fraction", _DIM),
    "angle_from_log_fraction": Entry(jaxcone.angle_from_log_fraction, "log_fraction", _DIM),
    "log_intersection_fraction": Entry(
        jaxcone.log_intersection_fraction, "angle1 angle2 separation", _DIM
    ),
    "angle_cdf": Entry(jaxcone.angle_cdf, f"theta {_ANGLES}", _DIM),
    "angle_logpdf": Entry(jaxcone.angle_logpdf, f"theta {_ANGLES}", _DIM),
    "angle_quantile": Entry(jaxcone.angle_quantile, f"u {_ANGLES}", _DIM),
    "mean_cosine": Entry(jaxcone.mean_cosine, _ANGLES, _DIM),
    "log_prob": Entry(
        jaxcone.log_prob, f"x {_CONE}", {}, {"x": _ACUTE["x"]} | {"inner_angle": [0.01] * 4}
    ),
    "rotate_to_axis": Entry(jaxcone.rotate_to_axis, "x axis", **_VECTOR),
    "angle_from_cosine": Entry(jaxcone.angle_from_cosine, "cosine"),
    "angle_from_cosine_distance": Entry(jaxcone.angle_from_cosine_distance, "distance"),
    "angle_between": Entry(jaxcone.angle_between, "x y"),
    "slerp": Entry(jaxcone.slerp, "x y t", **_VECTOR),
    "slerp, keeping the scale": Entry(jaxcone.slerp, "x y t", _SCALED, _SIZED, **_VECTOR),
    "exp_map": Entry(jaxcone.exp_map, "base tangent", **_VECTOR),
    "log_map": Entry(jaxcone.log_map, "base point", **_VECTOR),
    "contains": Entry(jaxcone.contains, f"x {_CONE}", pathwise=False),
    "project": Entry(jaxcone.project, f"x {_CONE}", {}, {"angle": [0.4, 0.5, 2.9, 1]}, **_VECTOR),
}
_SOFT = f"concentration {_ANGLES}"
CORE |= {
    "vmf.sample": Entry(vmf.sample, f"axis {_SOFT}", **_DRAW),
    "vmf.sample, Fisher": Entry(vmf.sample, f"axis {_SOFT}", dim=3, **_DRAW),
    "vmf.sample, sphere": Entry(vmf.sample, "axis concentration", **_DRAW),
    "vmf.log_prob": Entry(vmf.log_prob, f"x axis {_SOFT}", {}, CORE["log_prob"].values),
    "vmf.log_normalizer": Entry(vmf.log_normalizer, _SOFT, _DIM),
    "vmf.mean_cosine": Entry(vmf.mean_cosine, _SOFT, _DIM),
    "vmf.entropy": Entry(vmf.entropy, _SOFT, _DIM),
    "vmf.log_prob, sphere": Entry(vmf.log_prob, "x axis concentration"),
    "vmf.entropy, sphere": Entry(vmf.entropy, "concentration", _DIM),
    "vmf.angle_cdf": Entry(vmf.angle_cdf, f"theta {_SOFT}", _DIM),
    "vmf.angle_logsf": Entry(vmf.angle_logsf, f"theta {_SOFT}", _DIM),
    "vmf.angle_logpdf": Entry(vmf.angle_logpdf, f"theta {_SOFT}", _DIM),
    "vmf.angle_quantile": Entry(vmf.angle_quantile, f"u {_SOFT}", _DIM),
    "vmf.concentration_from_mean_cosine": Entry(
        vmf.concentration_from_mean_cosine, "mean_cosine", _DIM
    ),
    "vmf.mean_cosine_distance": Entry(vmf.mean_cosine_distance, "concentration", _DIM),
    "vmf.concentration_from_mean_cosine_distance": Entry(
        vmf.concentration_from_mean_cosine_distance,
        "distance",
        _DIM,
        {"distance": [1.0, 0.9, 0.5, 0.05]},
    ),
    "vmf.from_uniform": Entry(vmf.from_uniform, f"u axis {_SOFT}", {}, _CUBE, **_VECTOR),
    "vmf.from_uniform, Fisher": Entry(
        vmf.from_uniform, f"u axis {_SOFT}", {}, _CUBE, dim=3, **_VECTOR
    ),
    "vmf.log_mgf": Entry(vmf.log_mgf, "z axis concentration"),
    "vmf.log_partition": Entry(vmf.log_partition, "natural"),
    "vmf.kl_divergence": Entry(vmf.kl_divergence, "axis_p concentration_p axis_q concentration_q"),
    "vmf.fit": Entry(vmf.fit, "x weights", {}, {"x": lambda n: 1 + _gaussians(4, 7)(n)}, **_VECTOR),
}
BASELINES = {
    entry.name: entry
    for entry in [
        Entry(baselines.sphere_rejection, "axis angle", pathwise=False, **_DRAW),
        Entry(baselines.box_rejection, "angle", _DIM, random=True, pathwise=False),
        Entry(baselines.log_sphere_rejection_cost, "angle", _DIM),
        Entry(baselines.log_small_angle_cost, "angle", _DIM),
        Entry(baselines.log_box_rejection_cost, "angle", _DIM),
        Entry(baselines.sample_shifted_sphere, "axis angle", {}, _ACUTE, **_DRAW),
        Entry(baselines.shifted_sphere_log_prob, "x axis angle", {}, _ACUTE),
        Entry(baselines.sample_shifted_normal, "axis sigma", **_DRAW),
        Entry(baselines.shifted_normal_log_prob, "x axis sigma"),
        Entry(baselines.ks_statistic, "levels log_weights"),
        Entry(baselines.betainc_bisection, "u angle", _DIM, pathwise=False),
    ]
}
EVERYTHING = CORE | BASELINES
TREES = {
    "tree.sample_cone": TreeEntry(tree.sample_cone, f"{_CONE} length", **_DRAW),
    "tree.sample_rim": TreeEntry(tree.sample_rim, "axis angle", **_DRAW),
    "tree.sample_sphere": TreeEntry(tree.sample_sphere, "like length", **_DRAW),
    "tree.angle_between": TreeEntry(tree.angle_between, "x y"),
    "tree.slerp": TreeEntry(tree.slerp, "x y t", **_VECTOR),
    "tree.slerp, keeping the scale": TreeEntry(tree.slerp, "x y t", _SCALED, _SIZED, **_VECTOR),
}
