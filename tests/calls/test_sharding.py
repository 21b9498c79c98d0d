"""Meshes of four virtual CPU devices: the values, and what moves between the devices."""

import contextlib
import math
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import P
from jax.sharding import AxisType, NamedSharding
from platforms import branches_of, four_devices
from references import reference
from workloads.catalogue import CORE

import jaxcone

UNOPTIMISED = EVERY_BRANCH = True
KEY = jax.random.key(7)
COLLECTIVE = (
    r"= (.*?) (?:all-reduce|all-gather|all-to-all|collective-permute|reduce-scatter)[\w-]*\("
)
ROWS = 1024


pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def _on_cpu():
    with jax.default_device("cpu"):
        yield


@pytest.fixture(params=[AxisType.Explicit, AxisType.Auto], ids=["explicit", "auto"])
def mesh(request):
    return four_devices(request.param)


@pytest.fixture(params=["own", "gpu", "tpu"])
def layout(request):
    with contextlib.nullcontext() if request.param == "own" else branches_of(request.param):
        yield


def largest_array(text):
    shapes = re.findall(r"\w\d+\[([\d,]*)\]", text)
    return max((math.prod(int(n) for n in shape.split(",") if n) for shape in shapes), default=0)


def check(function, arguments, expected, sharding, largest_collective=0):
    compiled = jax.jit(function).lower(*arguments).compile()
    result, text = compiled(*arguments), compiled.as_text()
    np.testing.assert_allclose(result, expected, atol=1e-6)
    assert result.sharding.is_equivalent_to(sharding, result.ndim)
    assert largest_array(" ".join(re.findall(COLLECTIVE, text))) <= largest_collective
    assert largest_array(re.sub(r"metadata=\{.*?\}", "", text)) <= result.size // 4


def axes(*shape):
    return np.random.default_rng(0).normal(size=shape).astype(np.float32)


@pytest.mark.slow(most=2)
@pytest.mark.parametrize(("dim", "method"), [(3, "inverse"), (10, "rejection"), (300, "inverse")])
def test_out_sharding_over_the_batch(mesh, dim, method):
    def draw(key, axis, sharding=None):
        return jaxcone.sample_cone(key, axis, 1.0, (ROWS,), method=method, out_sharding=sharding)

    expected = draw(KEY, axes(dim))
    with jax.set_mesh(mesh):
        check(lambda *a: draw(*a, P("d")), (KEY, axes(dim)), expected, NamedSharding(mesh, P("d")))


def test_von_mises_fisher_shards_its_draws(mesh):
    def draw(key, axis, sharding=None):
        return jaxcone.vmf.sample(key, axis, 30.0, (ROWS,), out_sharding=sharding)

    # `check` takes the result for the widest array, and a row's angle has 16 quadrature nodes.
    axis = axes(16)
    expected, sharding = draw(KEY, axis), NamedSharding(mesh, P("d"))
    with jax.set_mesh(mesh):
        check(lambda *a: draw(*a, P("d")), (KEY, axis), expected, sharding)


def assert_no_vector_moves(text, most):
    assert not re.search("all-gather|all-to-all|collective-permute", text)
    assert largest_array(" ".join(re.findall(COLLECTIVE, text))) <= most


@pytest.mark.slow(but="explicit-vmap-96", most=6)
@pytest.mark.parametrize(("sharded", "shared"), [(96, 1000), (1000, 12)])
@pytest.mark.parametrize(
    "how", ["first", "second", "vmap", "no mesh in sight", "second batch axis"]
)
def test_pairwise_scores_move_neither_side(mesh, how, sharded, shared):
    x, centres = np.split(1 + 1e-4 * axes(sharded + shared, 40), [sharded])
    x, spec = (x.reshape(2, -1, 40), P(None, "d")) if "axis" in how else (x, P("d"))
    rows, everywhere = NamedSharding(mesh, spec), NamedSharding(mesh, P())

    def pairwise(x, centres):
        if how == "vmap":
            return jax.vmap(jaxcone.angle_between, (0, None))(x, centres)
        if how == "second":
            return jaxcone.angle_between(centres[:, None], x).T
        return jaxcone.angle_between(x[..., None, :], centres)

    if how == "no mesh in sight":
        placed, program = (x, centres), jax.jit(pairwise, in_shardings=(rows, everywhere))
    else:
        placed, program = jax.device_put((x, centres), (rows, everywhere)), jax.jit(pairwise)
    compiled = program.lower(*placed).compile()
    found = compiled(*placed)
    exact = reference.split(x[..., None, :], centres)[0]
    assert abs(np.asarray(found) - exact).max() <= 4 * np.finfo("f").eps
    assert found.sharding.is_equivalent_to(rows, found.ndim)
    assert_no_vector_moves(compiled.as_text(), shared)


@pytest.mark.slow
@pytest.mark.parametrize("rows", [24, 240_000])
def test_pairwise_angles_inside_shard_map_in_one_block_and_in_several(rows):
    x, centres = np.split(1 + 1e-4 * axes(rows + 3, 40), [rows])
    mesh, specs = four_devices(AxisType.Auto), {"in_specs": (P("d"), P()), "out_specs": P("d")}
    pairwise = jax.shard_map(jax.vmap(jaxcone.angle_between, (0, None)), mesh=mesh, **specs)
    found = np.asarray(jax.jit(pairwise)(x, centres))[::23]
    assert abs(found - reference.split(x[::23, None], centres)[0]).max() <= 4 * np.finfo("f").eps


def test_a_classifiers_gradient_moves_no_point(layout, mesh):
    x, centres = 1 + 1e-4 * axes(ROWS, 40), 1 + 1e-4 * axes(40, 12).T

    @jax.jit
    @jax.grad
    def gradient(x, centres):
        return jax.nn.logsumexp(jaxcone.vmf.log_prob(x[:, None], centres, 1e3), -1).sum()

    with jax.set_mesh(mesh):
        placed = jax.device_put(x, P("d")), jax.device_put(centres, P())
        compiled = gradient.lower(*placed).compile()
        found = compiled(*placed)
    np.testing.assert_allclose(found, gradient(x, centres), atol=2e-4)
    assert found.sharding.is_equivalent_to(placed[0].sharding, 2)
    assert_no_vector_moves(compiled.as_text(), len(centres))


@pytest.mark.slow(most=1)
@pytest.mark.parametrize("count", [96, 1028, 10_000])
def test_a_fit_moves_its_sums_but_no_point(mesh, count):
    x, weights = 3 + axes(count, 40), abs(axes(5, count))
    placed = jax.device_put(
        (x, weights), (NamedSharding(mesh, P("d")), NamedSharding(mesh, P(None, "d")))
    )
    compiled = jax.jit(jaxcone.vmf.fit).lower(*placed).compile()
    for found, expected in zip(compiled(*placed), jaxcone.vmf.fit(x, weights), strict=True):
        np.testing.assert_allclose(found, expected, 1e-5, 1e-6)
    assert_no_vector_moves(compiled.as_text(), 5 * 40)


@pytest.mark.parametrize("platform", ["cpu", "gpu", "tpu"])
def test_the_whole_sphere_is_drawn_on_automatic_axes_under_strict_promotion(platform):
    with branches_of(platform), jax.set_mesh(four_devices(AxisType.Auto)):
        x = jaxcone.sample_sphere(jax.random.key(0), 8, (4,))
    np.testing.assert_allclose(np.linalg.norm(x, axis=-1), 1, 1e-6)


def test_a_named_sharding_needs_no_context(mesh):
    sharding = NamedSharding(mesh, P(None, "d"))
    for draw in (
        lambda **to: jaxcone.sample_sphere(KEY, 6, (8, 12), **to),
        lambda **to: jaxcone.sample_rim(KEY, axes(6), 1.0, (8, 12), **to),
    ):
        x = draw(out_sharding=sharding)
        assert x.sharding.is_equivalent_to(sharding, 3)
        np.testing.assert_allclose(x, draw(), atol=1e-6)


@pytest.mark.slow(most=2)
@pytest.mark.parametrize("dim", [3, 300])
def test_sharded_inputs(layout, mesh, dim):
    sharding, inputs = (
        NamedSharding(mesh, P("d")),
        (axes(ROWS, dim), np.linspace(0, 3, ROWS, dtype="f")),
    )
    expected = jaxcone.sample_cone(KEY, *inputs)
    check(jaxcone.sample_cone, (KEY, *jax.device_put(inputs, sharding)), expected, sharding)


@pytest.mark.parametrize(("rows", "dim"), [(8 * 1031, 3), (8 * 1031, 6), (8192, 40)])
def test_a_program_traced_without_a_mesh_shards_without_collectives(rows, dim):
    sharding = NamedSharding(four_devices(AxisType.Auto), P("d"))
    exported = jax.export.export(jax.jit(jaxcone.sample_cone))(KEY, axes(rows, dim), 1.0)
    program = jax.jit(exported.call, out_shardings=sharding)
    text = program.lower(KEY, jax.device_put(axes(rows, dim), sharding), 1.0).compile().as_text()
    assert not re.findall(COLLECTIVE, text)


def test_an_axis_sharded_along_dim(layout, mesh):
    def draw(key, axis):
        return jaxcone.sample_cone(key, axis, 1.0, (8,))

    axis = jax.device_put(axes(4096), NamedSharding(mesh, P("d")))
    check(draw, (KEY, axis), draw(KEY, axes(4096)), NamedSharding(mesh, P(None, "d")), 8)


@pytest.mark.slow(but="5-rejection", most=1)
@pytest.mark.parametrize(
    ("dim", "method"), [(5, "bisection"), (5, "rejection"), (3, "inverse"), (5, "vmf")]
)
def test_gradients_under_shard_map_with_a_shared_key_and_angle(dim, method):
    def draw(axis, angle):
        if method == "vmf":
            return jaxcone.vmf.sample(KEY, axis, abs(axis[..., 0]), angle=angle)
        return jaxcone.sample_cone(KEY, axis, angle, method=method)

    mesh = four_devices(AxisType.Auto)
    mapped = jax.shard_map(draw, mesh=mesh, in_specs=(P("d"), P()), out_specs=P("d"))
    looped = jax.vmap(draw, (0, None))
    first = jax.jit(jax.grad(lambda *a: mapped(*a).sum(), (0, 1)))(axes(8, dim), 1.0)
    second = jax.jit(jax.grad(lambda *a: looped(*a).sum(), (0, 1)))(axes(4, 2, dim), 1.0)
    for a, b in zip(first, second, strict=True):
        np.testing.assert_allclose(a.ravel(), b.ravel(), atol=1e-5)


@pytest.mark.slow(most=None)
@pytest.mark.parametrize("entry", CORE.values(), ids=list(CORE))
def test_every_function_traces_with_explicit_sharding(entry):
    mesh = four_devices(AxisType.Explicit)

    with jax.set_mesh(mesh):
        arguments = jax.device_put(entry.arguments(), P("d"))
        assert jax.eval_shape(entry, arguments).sharding.spec[0] == "d"


@pytest.mark.slow(most=1)
def test_a_tree_keeps_each_leafs_sharding(layout, mesh):
    tree = {
        "rows": axes(64, 12),
        "columns": axes(6, 32).astype(jnp.bfloat16),
        "whole": axes(3),
        "z": axes(12, 8),
    }
    specs = {"rows": P("d"), "columns": P(None, "d"), "whole": P(), "z": P(None, "d")}
    placed = {name: jax.device_put(tree[name], NamedSharding(mesh, specs[name])) for name in tree}
    expected, step = (jaxcone.tree.sample_cone(KEY, axis, 1.0) for axis in (tree, placed))
    for name in tree:
        assert step[name].sharding.is_equivalent_to(placed[name].sharding, step[name].ndim)
        np.testing.assert_allclose(np.float32(step[name]), np.float32(expected[name]), atol=1e-6)
    anywhere, expected = (
        jaxcone.tree.sample_sphere(KEY, like, length=3.0) for like in (placed, tree)
    )
    for name, leaf in anywhere.items():
        assert leaf.sharding.is_equivalent_to(placed[name].sharding, leaf.ndim)
        np.testing.assert_allclose(
            np.float32(leaf), np.float32(expected[name]), 2**-7 * (name == "columns"), 1e-6
        )
    assert jaxcone.tree.angle_between(step, placed) == pytest.approx(1, abs=0.02)
    text = jax.jit(jaxcone.tree.sample_cone).lower(KEY, placed, 1.0).compile().as_text()
    assert largest_array(" ".join(re.findall(COLLECTIVE, text))) == 1


@pytest.mark.parametrize("dim", [3, 20])
def test_a_sharded_gradient_lowers_for_accelerators(mesh, dim):
    def loss(axis, kappa):
        x = jaxcone.vmf.sample(KEY, axis, kappa)
        return jaxcone.vmf.log_prob(x, axis, kappa)

    mapped = jax.shard_map(loss, mesh=mesh, in_specs=(P("d"), P()), out_specs=P("d"))
    placed = jax.device_put(axes(8, dim), NamedSharding(mesh, P("d")))
    for function in (loss, mapped):
        with jax.set_mesh(mesh):
            gradient = jax.jit(jax.grad(lambda *x, f=function: f(*x).sum(), (0, 1)))
            exported = jax.export.export(gradient, platforms=["cuda", "tpu"])(placed, 2.0)
        assert [x.shape for x in exported.out_avals] == [(8, dim), ()]
