"""The dtypes that a public function returns, found from its released signature alone."""

import importlib
import inspect
import re

import jax
import jax.numpy as jnp
import numpy as np
from platforms import precision

# The dtypes of the first array and of the others, and whether x64 is on. None is a Python number.
SETTINGS = [
    ("float16", "float16", False),
    ("bfloat16", None, False),
    ("bfloat16", "float32", False),
    ("float32", None, True),
    ("float32", "float64", True),
    ("int32", None, True),
]
VECTORS = {"axis", "axis_p", "axis_q", "x", "y", "z", "natural", "levels", "like"}
VECTORS |= {"base", "point", "tangent"}
# These names are of the functions that return only vectors or angles.
VECTORS_AND_ANGLES = re.compile(
    "sample|project|rotate|slerp|_map|_uniform|_rejection$|angle_(between|from|quantile)|bisection"
)


def resolve(path):
    module, _, name = path.rpartition(".")
    return getattr(importlib.import_module(module), name)


def describe(path):
    function = resolve(path)
    names = [
        x.name for x in inspect.signature(function).parameters.values() if x.default is x.empty
    ]

    def call(first, other):
        dtypes = iter([first] + [other] * len(names))

        def make(name):
            if name in ("key", "dim"):
                return jax.random.key(0) if name == "key" else 3
            is_cube_point = name == "u" and path.endswith("from_uniform")
            shape = (4, 3) if name in VECTORS else (2,) if is_cube_point else ()
            dtype = next(dtypes) or (first if shape else None)
            return 0.5 * (-1) ** name.startswith("log") if dtype is None else jnp.ones(shape, dtype)

        result = function(*map(make, names))
        return (result.mean, result.entropy()) if isinstance(function, type) else result

    found = []
    for first, other, x64 in SETTINGS[:-1] if ".tree." in path else SETTINGS:
        with precision(np.float64 if x64 else np.float32):
            results = jax.eval_shape(lambda f=first, o=other: call(f, o))
        found.append("+".join(str(x.dtype) for x in jax.tree.leaves(results)))
    return " ".join(found)
