"""The verdicts of `bench/device.py`. CI rehearses the command itself."""

import functools
import os
import subprocess
import sys
import time

import jax
import numpy as np
import pytest
from examples import ROOT
from platforms import ON_CPU
from proving import checks, child, judge, race
from proving.findings import Findings
from workloads import rims
from workloads.draws import Case

UNOPTIMISED = True
pytestmark = [pytest.mark.any_jax, pytest.mark.usefixtures("default_promotion")]


@functools.cache
def outputs(layout):
    """A case, its cone, and what jaxcone and the usual lines give for it."""
    case = Case(8, layout, 2**12, gradient=True)
    key, *cone, _ = case.arguments()
    arguments = key, *cone, judge.cotangent(case, np.asarray(cone[0]))
    found = (jax.jit(f)(*arguments) for f in (case.run, functools.partial(rims.rim_in_jax, case)))
    return case, *jax.tree.map(np.asarray, (cone, *found))


@pytest.mark.slow(but="one cone", most=None)
@pytest.mark.parametrize("layout", ["one cone", "per row"])
def test_the_judge_admits_right_outputs_and_names_each_wrong_one(layout):
    case, cone, in_cone, on_rim = outputs(layout)
    fault = functools.partial(judge.fault, case, *cone)
    assert fault(in_cone, fills_cone=True) is None
    assert fault(on_rim) is None
    assert "wrong angle" in fault(in_cone)
    assert "wrong distribution" in fault(on_rim, fills_cone=True)
    x, (in_axis, in_angle) = on_rim
    biased = rims.rim(np, np.random.default_rng(0).uniform(size=x.shape), *cone)
    for words, wrong in {
        "not finite": (np.where(x == x.max(), np.nan, x), (in_axis, in_angle)),
        "not unit": (1.01 * x, (in_axis, in_angle)),
        "not uniform": (biased, (in_axis, in_angle)),
        "in the axis": (x, (1.1 * in_axis, in_angle)),
        "in the angle": (x, (in_axis, 1.1 * in_angle)),
    }.items():
        assert words in fault(wrong)


def test_a_peer_that_is_wrong_or_crashes_cannot_win_and_fails_the_run(monkeypatch):
    case = Case(8, "one cone", 2**12)
    points = {"jaxcone": outputs("one cone")[2][0], "CuPy": np.zeros((case.rows, case.dim))}

    def makers(*_):
        made = {name: race.entrants.Entrant(x.copy) for name, x in points.items()}
        return {name: functools.partial(made.__getitem__, name) for name in [*made, "PyTorch"]}

    monkeypatch.setattr(race.entrants, "makers", makers)
    findings = Findings("A machine.", False)
    findings.add(result := race.race(case))
    assert list(result.seconds) == ["jaxcone"]
    assert [failure.split()[0] for failure in findings.failures] == ["CuPy", "PyTorch"]
    assert findings.markdown().count("**wrong**") == 4


@pytest.mark.parametrize(
    ("peer", "limit", "misses"), [(1.0, 0.5, False), (0.9, 0.5, True), (1.0, 0.4, True)]
)
def test_the_target_is_the_fastest_peer_and_twice_the_limit(peer, limit, misses):
    seconds = {"jaxcone": 1, "PyTorch": 9, "CuPy": peer, "CUDA kernel": limit, "Copy": 0.1}
    assert race.Race(Case(3), seconds, {}, {}).misses_target == misses


def test_the_race_has_every_shape_beyond_an_h100s_cache_and_a_training_batch():
    cases = race.cases(60 * 2**30, rehearse=False)
    large = {(x.dim, x.layout, x.gradient) for x in cases if 4 * x.size > 5 * 50 * 2**20}
    assert len(large) == 2 * 2 * len(rims.LANES) == 16
    assert sum((x.rows, x.dim) == (1024, 768) for x in cases) == 4


def send_then_hang(send):
    send(os.getpid())
    time.sleep(600)


def send_then_die(send):
    send("first")
    os._exit(1)


@pytest.fixture
def _importable_by_a_child(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "tests/project")


@pytest.mark.slow
@pytest.mark.usefixtures("_importable_by_a_child")
def test_a_job_that_hangs_is_stopped_and_one_that_dies_is_noticed(monkeypatch):
    results = child.results(send_then_die, deadline=time.monotonic() + 500)
    assert next(results) == "first"
    with pytest.raises(ChildProcessError):
        next(results)
    results = child.results(send_then_hang, deadline=(deadline := time.monotonic() + 500))
    process = next(results)
    monkeypatch.setattr(child, "time", type("Clock", (), {"monotonic": lambda: deadline}))
    with pytest.raises(TimeoutError):
        next(results)
    with pytest.raises(ProcessLookupError):
        os.kill(process, 0)


@pytest.mark.slow
def test_each_chosen_test_exists_and_fails_on_another_back_end(monkeypatch):
    monkeypatch.setenv("JAX_PLATFORMS", "cpu")
    tests = checks.chosen(checks.PARTS, rehearse=False)
    found = list(child.results(checks.run, tests, "gpu", 0, deadline=time.monotonic() + 500))
    names = {check.name.partition("[")[0] for check in found if "'gpu' in" in check.cause}
    assert names >= {test.partition("::test_")[2].partition("[")[0] for test in tests} - {""}
    assert "passed" not in {check.outcome for check in found}


@pytest.mark.slow
def test_with_no_accelerator_the_command_refuses(tmp_path):
    command = [sys.executable, ROOT / "bench/device.py", "--out", tmp_path / "report.md"]
    run = subprocess.run(command, capture_output=True, text=True, env=ON_CPU)
    assert run.returncode == 1
    assert "no GPU or TPU" in run.stderr
    assert not list(tmp_path.iterdir())
