"""The benchmark's verdicts. Its timings are not tested."""

import os
from unittest import mock

import ablations
import cliffs
import jax
import numpy as np
import pytest
from harness import compilers, machine_code
from tables import contenders
from workloads import sized_calls, tunings

import jaxcone

UNOPTIMISED = True


@pytest.mark.slow
@pytest.mark.parametrize(
    ("dim", "bisection", "betaincinv"), [(10, True, True), (3000, False, False)]
)
def test_wrong_samples_are_marked_wrong(dim, bisection, betaincinv):
    axis, key = np.full(dim, dim**-0.5), jax.random.key(0)
    assert contenders.is_right(jaxcone.sample_cone(key, axis, contenders.ANGLE, (500,)), axis)
    assert not contenders.is_right(jaxcone.sample_rim(key, axis, contenders.ANGLE, (500,)), axis)
    x = contenders.with_bisection(key, axis, contenders.ANGLE, 500)
    assert contenders.is_right(x, axis) == bisection
    x = contenders.with_betaincinv(np.random.default_rng(0), axis, 500)
    assert contenders.is_right(x, axis) == betaincinv


@pytest.mark.parametrize("name", compilers.TARGETS)
def test_libtpu_is_told_not_to_ask_the_network_before_a_compiler_loads(name, monkeypatch):
    def load():
        raise StopIteration(os.environ.get("TPU_SKIP_MDS_QUERY"))

    monkeypatch.delenv("TPU_SKIP_MDS_QUERY", raising=False)
    monkeypatch.setattr(compilers, f"_{name}", load)
    monkeypatch.setattr(compilers, "jax", mock.Mock())  # Its settings must stay as they are.
    with mock.patch.dict(os.environ), pytest.raises(StopIteration, match=r"^1$"):
        compilers.open_target(name)


@pytest.mark.any_jax
def test_a_kernel_is_charged_up_to_its_last_exit_and_for_the_slower_of_its_two_jobs():
    exits = "Attribute:\tEIATTR_EXIT_INSTR_OFFSETS\n\tFormat:\tEIFMT_SVAL\n\tValue:\t0x10 0x30 "
    assert machine_code.count_instructions(f".nv.info.square\n\t{exits}\n") == {"square": 4}
    assert machine_code.Kernel("", 33_454_080, 1).seconds == pytest.approx(1e-6)
    assert machine_code.Kernel("", 1, 3_350_000).seconds == pytest.approx(1e-6)


@pytest.mark.any_jax
@pytest.mark.parametrize(
    "launch",
    [
        "fusion_1 grid: [6, 2, 1] threads: [128, 1, 1]  shared_memory: 0 bytes",
        "kernel=fusion_1, launch dimensions=blocks: {6, 2, 1}, threads/block: {128, 1, 1}",
    ],
)
def test_a_launch_is_read_as_each_jax_writes_it(launch):
    step = f"001: kCustomKernel [source | sink] {launch}"
    assert machine_code.read_launch(step) == ("fusion_1", 1536)
    assert machine_code.read_launch("002: kWhile [source | sink]") is None


@pytest.mark.any_jax
def test_the_sweep_lists_a_jump_in_time_or_in_memory_and_nothing_else(monkeypatch):
    def cost(call):
        return cliffs.Cost(1e-9 * (5 if call.rows == 250_001 else 1), 9 if call.dim == 128 else 0)

    monkeypatch.setattr(cliffs, "cost", cost)
    found = [row[2:4] for row in cliffs.jumps("mean_cosine", 2)]
    assert found == [["250,001 × 6", "5.0"], ["1,000,000 × 128", "1.0"]]


@pytest.mark.slow(but="tree.slerp", most=3)
@pytest.mark.parametrize("name", sized_calls.FUNCTIONS)
def test_the_sweep_calls_each_function_with_valid_arguments(name):
    call = sized_calls.Call(name, 8, 4, defaults_as_arrays=True)
    assert not any(np.isnan(x).any() for x in jax.tree.leaves(call.run(call.arguments())))


@pytest.mark.any_jax
def test_a_tuning_must_save_a_tenth():
    assert ablations.pays(1.2, [1, 1])
    assert ablations.pays(1.0, [1, 2])
    assert not ablations.pays(1.05, [1, 1])
    assert not ablations.pays(0.5, [1, 2])
    assert not ablations.pays(2.0, [1, 1], overhead=1.05)


@pytest.mark.any_jax
@pytest.mark.parametrize("platform", tunings.PLATFORMS)
def test_each_tuning_names_something_that_can_be_turned_off(platform):
    before = tunings.choice.CHOICES
    for tuning in (found := list(tunings.tunings(platform))):
        with tuning.case.setting(), tuning.turn_off():
            pass
    assert len(found) > 5
    assert tunings.choice.CHOICES is before
