"""Mistakes of shape, type and option. Invalid values are in `test_conventions`."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from workloads.catalogue import EVERYTHING

import jaxcone

KEY = jax.random.key(6)
VALID = {"key": KEY, "axis": [0.0, 0.0, 1.0], "angle": 1.0}


@pytest.mark.parametrize(
    ("change", "error", "words"),
    [
        ({"key": 0}, TypeError, "`key`.*jax.random.key"),
        ({"key": np.zeros(3, np.uint32)}, TypeError, "`key`.*jax.random.key"),
        ({"key": jax.random.split(KEY)}, ValueError, "`key`.*vmap"),
        ({"key": jax.random.split(jax.random.PRNGKey(0))}, ValueError, "`key`.*vmap"),
        ({"axis": None}, ValueError, "`axis`.*`dim`"),
        ({"axis": 1.0}, ValueError, "`axis`.*last axis"),
        ({"axis": [1.0]}, ValueError, "`axis`.*at least 2"),
        ({"axis": [[1, 2], [3]]}, TypeError, "`axis`.*rectangular"),
        ({"axis": [[1, 0], [0, 0]]}, ValueError, r"`axis`.*zero vector at index \[1\]"),
        ({"axis": jnp.zeros((100, 1000))}, ValueError, "`axis`.*zero vector"),
        ({"axis": jnp.ones(10**5).at[7].set(np.nan)}, ValueError, "`axis`.*NaN"),
        ({"dim": 4}, ValueError, "`axis`.*3.*`dim`.*4"),
        ({"angle": 45}, ValueError, r"`angle`.*degrees.*radians\(45\)"),
        ({"angle": None}, TypeError, "`angle`"),
        ({"inner_angle": 1.5}, ValueError, "`inner_angle`.*at most `angle`"),
        ({"shape": (-1,)}, ValueError, "`shape`"),
        ({"shape": (2.0,)}, TypeError, "`shape`"),
        ({"shape": (5,), "angle": [1.0, 2.0]}, ValueError, r"`shape`.*\(5, 2\)"),
        ({"shape": (), "angle": [1.0]}, ValueError, "`shape`"),
        ({"shape": (2**16, 2**16)}, ValueError, "`shape`.*too large"),
        ({"axis": None, "dim": 2**31}, ValueError, "`dim`.*too large"),
        ({"dtype": int}, TypeError, "`dtype`"),
        ({"dtype": "nonsense"}, TypeError, "`dtype`"),
        ({"method": "newton"}, ValueError, "`method`.*inverse"),
        ({"out_sharding": "rows"}, TypeError, "`out_sharding`"),
        ({"out_sharding": jax.P("rows")}, ValueError, "`out_sharding`.*set_mesh"),
    ],
)
def test_a_mistake_is_named_with_its_mend(change, error, words):
    arguments = VALID | change
    with pytest.raises(error, match=f"sample_cone: .*{words}"):
        jaxcone.sample_cone(**arguments)
    with pytest.raises(error, match=f"sample_cone: .*{words}"):
        jax.eval_shape(lambda: jaxcone.sample_cone(**arguments))


@pytest.mark.parametrize("entry", EVERYTHING.values(), ids=list(EVERYTHING))
def test_every_function_checks_types_shapes_and_dim(entry):
    arguments = entry.arguments()
    for name, value in arguments.items():
        for wrong in ("text", value.astype(complex)):
            with pytest.raises(TypeError, match=f"{entry.name}: `{name}`"):
                entry(arguments | {name: wrong})
        if len(arguments) > 1:
            with pytest.raises(ValueError, match=f"{entry.name}: .*broadcast.*`{name}`"):
                entry(arguments | {name: value[:3]})
    if "dim" in entry.static:
        for dim, error in ((1, ValueError), (10**16, ValueError), (3.5, TypeError)):
            with pytest.raises(error, match=f"{entry.name}: `dim`"):
                entry.function(*[KEY] * entry.random, **arguments, dim=dim)


@pytest.mark.parametrize(
    ("batch", "shape", "advice"),
    [
        ((8192,), (8192, 32), r"try \(32, 8192\), or .* axis\[:, None\]"),
        ((4, 5), (4, 5, 6), r"try \(6, 4, 5\), or .* axis\[:, :, None\]"),
        ((8192,), (32,), r"try \(32, 8192\)\.$"),
    ],
)
def test_the_advice_for_a_shape_keeps_the_number_of_draws_for_each_cone(batch, shape, advice):
    with pytest.raises(ValueError, match=advice):
        jaxcone.sample_cone(jax.random.key(0), np.ones((*batch, 3)), 0.1, shape)


def test_a_traced_dim_is_refused():
    with pytest.raises(TypeError, match=r"log_sphere_area: `dim`.*static"):
        jax.jit(jaxcone.log_sphere_area)(3)


@pytest.mark.slow(but="float32-float32")
@pytest.mark.parametrize("rounded", [jnp.float16, jnp.bfloat16, np.float32, np.float64])
def test_pi_as_rounded_in_any_dtype_is_valid(rounded, dtype):
    pi = dtype(rounded(np.pi))
    for call in (jaxcone.cone_fraction, jax.jit(jaxcone.cone_fraction, static_argnums=0)):
        assert call(3, pi) == pytest.approx(1, abs=1e-6)
        assert call(3, np.pi, inner_angle=pi) == pytest.approx(0, abs=1e-6)
