"""Compile for an absent H100 or TPU. CI runs this with TARGET=gpu or tpu, and that extra.

It compiles all of the catalogue, or half of it if HALF is 0 or 1.
"""

import math
import os
import re
import subprocess

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from harness import compilers, machine_code
from sklearn.datasets import load_digits
from workloads import models, rims, scoring
from workloads.catalogue import EVERYTHING
from workloads.draws import Case
from workloads.geometry import MAPS, Geometry

import jaxcone
from jaxcone._layouts import triton

PLATFORM = os.environ["TARGET"]
TARGET = compilers.open_target(PLATFORM)
KEY = jax.eval_shape(jax.random.key, 0)
SIZE = 2**24
# XLA fuses more readily if an input fits the GPU's cache, which one of this size does not.
LARGE = 2**26
# The most that each may take of estimated time, kernels, traffic and scratch. A GPU's time is in
# µs, since `normal`'s own changes with JAX's version. A TPU's is over `normal`'s.
CEILINGS = {
    Case(768, "one cone", SIZE): {"gpu": (78, 7, 3.1, 1.05), "tpu": (1.0, 18, 3.1, 0.55)},
    Case(768, "per row", SIZE): {"gpu": (98, 7, 4.1, 1.05), "tpu": (1.7, 18, 9.2, 0.55)},
    Case(768, "per row", SIZE, gradient=True): {
        "gpu": (262, 12, 6.1, 0.55),
        "tpu": (3.5, 20, 7.3, 0.3),
    },
    Case(16, "one cone", SIZE): {"gpu": (92, 7, 3.5, 1.25), "tpu": (1.3, 18, 4.1, 0.55)},
    Case(3, "per row", 3 * 2**22): {"gpu": (66, 5, 4.4, 1.05), "tpu": (2.5, 8, 7.4, 0.4)},
    # An odd row is sliced from a longer one, and this one leaves half of a Triton tile empty.
    Case(513, "vmap", SIZE): {"gpu": (105, 7, 4.1, 1.05)},
    # This is the longest row that one Triton kernel takes.
    Case(2**14, "per row", SIZE): {"gpu": (98, 7, 4.1, 1.05)},
}
# The most passes over one input, and kernels, that each may take on a GPU.
ROW_CEILINGS = {
    "`angle_between`": (3.3, 1),
    "`contains`": (4.0, 3),
    "`log_prob`": (5.4, 3),
    "`vmf.log_prob`": (3.2, 3),
}


@pytest.mark.parametrize("case", [x for x in CEILINGS if PLATFORM in CEILINGS[x]], ids=str)
def test_the_sampler_has_not_grown(case):
    ours, ratio = compilers.estimate(TARGET, case)
    found = (
        1e6 * ours.time if PLATFORM == "gpu" else ratio,
        ours.kernels,
        ours.traffic,
        ours.scratch,
    )
    assert np.all(np.less_equal(found, CEILINGS[case][PLATFORM])), found
    assert min(found[:3]) > 0, "the compiler's text was not understood"
    assert not ours.loops


@pytest.mark.skipif(PLATFORM != "gpu", reason="only a GPU's time is counted in passes")
@pytest.mark.parametrize("name", ROW_CEILINGS)
def test_the_row_geometry_has_not_grown(name):
    data = scoring.shapes_of_data(LARGE // 768, LARGE // 768, 768)
    ours, passes = compilers.count_passes(TARGET, scoring.ROWS[name], data)
    assert 2 <= passes <= ROW_CEILINGS[name][0]
    assert ours.kernels <= ROW_CEILINGS[name][1]


@pytest.mark.skipif(PLATFORM != "gpu", reason="only a GPU's time is counted in passes")
@pytest.mark.parametrize(
    ("shape", "gradient", "least", "most"),
    [
        ((LARGE // 768, 768), False, 3, 7.5),
        ((LARGE // 768, 768), True, 6, 17.5),
        ((16_384, 640), True, 6, 16),
    ],
    ids=str,
)
@pytest.mark.parametrize("name", MAPS)
def test_the_maps_have_not_grown(name, shape, gradient, least, most):
    case = Geometry(name, *shape, gradient)
    ours, passes = compilers.count_passes(TARGET, case.run, *jax.eval_shape(case.arguments))
    assert least <= passes <= most
    assert ours.kernels <= (18 if gradient else 14)


def tile_sizes(text):
    tiles = re.findall(r'"output_tiles":\[\{"sizes":\[(.*?)\]', text)
    return [math.prod(map(int, re.findall(r"\d+", tile))) for tile in tiles]


@pytest.mark.skipif(PLATFORM != "gpu", reason="it is Triton's")
@pytest.mark.parametrize("score", [scoring.logits, scoring.mapped_logits])
def test_no_kernel_writes_pairs_a_few_at_a_time(score):
    text = compilers.compile_for(TARGET, score, scoring.shapes_of_data(8192, 1024, 768)).as_text()
    writers = re.findall(r"= f32\[(?:1,)?8192,1024\]\S* fusion\(.*", text)
    writers = [line for line in writers if "gemm_fusion" not in line.partition("calls=")[2]]
    assert "while(" in text  # These are the rounds for near pairs, so the products are in use.
    assert min(tile_sizes("\n".join(writers)), default=math.inf) >= 256


@pytest.mark.skipif(PLATFORM != "gpu", reason="it is Triton's")
@pytest.mark.parametrize("case", [Case(768, "vmap", LARGE), Case(32, "one cone", LARGE)], ids=str)
def test_a_draws_tile_leaves_registers_for_several_blocks(case, monkeypatch):
    def largest_tile():
        jax.clear_caches()
        program = compilers.compile_for(TARGET, case.run, *jax.eval_shape(case.arguments))
        return max(tile_sizes(program.as_text()))

    assert case.dim <= largest_tile() <= 4096
    if triton._TAKES_LARGEST_TILE:
        monkeypatch.setattr(triton, "_TAKES_LARGEST_TILE", False)
        assert largest_tile() > 4096
        jax.clear_caches()


def test_a_concentration_for_each_row_costs_under_twice_the_cone_with_no_loop():
    soft, hard = (
        compilers.estimate(TARGET, Case(20, "per row", SIZE, method=method))[0]
        for method in ("von Mises–Fisher", "inverse")
    )
    assert 0 < soft.time <= 2 * hard.time
    assert not soft.loops


def test_a_transformer_takes_few_kernels_for_each_leaf():
    model = models.Transformer(1024, "bfloat16", layers=4)
    ours, ratio = compilers.estimate(TARGET, model)
    assert ours.kernels <= 4 * 8 * model.layers
    assert ours.scratch <= 0.5
    assert 0 < ours.time <= 355e-6 if PLATFORM == "gpu" else 0 < ratio <= 1.5


@pytest.mark.skipif(PLATFORM != "gpu", reason="only a GPU's has been counted")
def test_a_large_merge_stores_no_copy_and_a_draw_one_leafs_noise():
    embedding = models.Embedding(50_257, 768)
    arguments = jax.eval_shape(embedding.arguments)
    assert compilers.account(TARGET, embedding.run, *arguments).scratch < 2.1
    assert compilers.account(TARGET, models.merge, arguments[1], *arguments[1:]).scratch < 0.01


@pytest.mark.skipif(PLATFORM != "gpu", reason="it is CUDA")
@pytest.mark.parametrize("dim", rims.LANES)
def test_the_benchmarks_kernel_keeps_its_noise_in_registers(dim, tmp_path):
    source = tmp_path / "rim.cu"
    source.write_text(rims.rim_kernel(Case(dim, "per row", SIZE))[0], encoding="utf-8")
    nvcc = machine_code.toolkit() / "bin/nvcc"
    flags = ["-arch=sm_90", "--use_fast_math", "--resource-usage", "-cubin"]
    run = subprocess.run([nvcc, *flags, source], cwd=tmp_path, capture_output=True, text=True)
    assert re.search(r"\b0 bytes stack frame, 0 bytes spill stores", run.stderr), run.stderr
    assert not run.returncode


def test_the_digits_as_axes():
    digits = load_digits().data.astype(np.float32)
    program = compilers.compile_for(TARGET, jaxcone.sample_cone, KEY, digits, np.float32(0.3))
    assert program.out_info.shape == digits.shape
    assert not re.search(r" (while|conditional)\(", program.as_text())


@pytest.mark.parametrize("name", ["The same by two `vmap`s", "`vmf.fit`"])
def test_pairwise_products_go_to_the_matrix_unit(name):
    ours, baseline = compilers.compare(
        TARGET, scoring.PAIRWISE[name], scoring.shapes_of_data(512, 128, 256)
    )
    assert baseline.products == 1
    assert ours.products >= 3
    assert ours.moved < 20 * baseline.moved


@pytest.mark.parametrize(
    "name",
    ["sample_cone, dim 20", "angle_between", "vmf.entropy, sphere"],
)
def test_a_sample_compiles_in_float64(name):
    entry = EVERYTHING[name]
    with jax.enable_x64(True):
        program = compilers.compile_for(
            TARGET, lambda *x: entry(*x), entry.arguments(np.float64), KEY
        )
    assert program.out_info.dtype == np.float64


def test_x64_adds_no_float64_arrays_to_a_float32_gradient():
    entry = EVERYTHING["vmf.sample"]
    with jax.enable_x64(True):
        gradient = jax.grad(lambda *x: entry(*x).sum())
        program = compilers.compile_for(TARGET, gradient, entry.arguments(), KEY)
    assert not re.search(r"f64\[\d", program.as_text())


def others(arguments, key):
    """The public functions that the catalogue does not hold."""
    leaves, angle = [arguments["axis"], arguments["angle"]], arguments["angle"][0]
    cone = jaxcone.tree.sample_cone(key, leaves, angle)
    rim = jaxcone.tree.sample_rim(key, jaxcone.tree.sample_sphere(key, leaves, length=angle), angle)
    sweep = jaxcone.angle_from_log_fraction([2, 9], jaxcone.log_cone_fraction([2, 9], angle))
    rest = jaxcone.sample_sphere(key, 5).sum() + jaxcone.log_sphere_area(5) + sweep.sum()
    return jaxcone.tree.angle_between(cone, rim) + rest


CALLS = [(entry, entry.arguments()) for entry in EVERYTHING.values()]
CALLS.append((others, EVERYTHING["sample_rim"].arguments()))


GROUPS = range(int(os.environ["HALF"]), 6, 2) if "HALF" in os.environ else range(6)


@pytest.mark.parametrize("group", GROUPS)
def test_every_value_and_gradient_compiles(group):
    functions, arguments = zip(*CALLS[group::6], strict=True)

    def total(arguments, key):
        values = [f(x, key) for f, x in zip(functions, arguments, strict=True)]
        return sum(jnp.sin(value.astype("float32")).sum() for value in values)

    program = compilers.compile_for(TARGET, jax.value_and_grad(total), arguments, KEY)
    assert "f64[" not in program.as_text()
    assert jax.tree.map(np.shape, program.out_info[1]) == jax.tree.map(np.shape, arguments)
