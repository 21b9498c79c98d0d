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
from proving import checks, child, entrants, judge, race
from proving.entrants import BY_HAND, COMPILED, CUPY, LIMIT, OURS, TORCH
from proving.findings import Findings
from workloads import geometry, rims
from workloads.draws import Case

UNOPTIMISED = True
pytestmark = pytest.mark.usefixtures("default_promotion")
H100 = race.cases(60 * 2**30, rehearse=False)
# A planted hang is ended after so many seconds.
PATIENCE = 5


@functools.cache
def outputs(case):
    """A case's arguments, and what jaxcone and the usual lines give for them."""
    given = judge.arguments(case)
    return given, *(
        jax.device_get(entrants.of(case)[name](case, *given).start()) for name in (OURS, BY_HAND)
    )


@pytest.mark.slow(but="one cone", most=None)
@pytest.mark.parametrize("layout", ["one cone", "per row"])
def test_the_judge_admits_right_draws_and_names_each_wrong_one(layout):
    given, in_cone, on_rim = outputs(case := Case(8, layout, 2**12, gradient=True))
    fault = functools.partial(judge.fault, case, given)
    assert fault(in_cone, fills_cone=True) is None
    assert fault(on_rim) is None
    assert "wrong angle" in fault(in_cone)
    assert "wrong distribution" in fault(on_rim, fills_cone=True)
    x, (in_axis, in_angle) = on_rim
    noise = np.random.default_rng(0).uniform(size=x.shape)
    biased = rims.rim(np, noise, *jax.device_get(given[1:3]))
    for words, wrong in {
        "not finite": (np.where(x == x.max(), np.nan, x), (in_axis, in_angle)),
        "not unit": (1.01 * x, (in_axis, in_angle)),
        "not uniform": (biased, (in_axis, in_angle)),
        "in the axis": (x, (1.1 * in_axis, in_angle)),
        "in the angle": (x, (in_axis, 1.1 * in_angle)),
    }.items():
        assert words in fault(wrong)


@pytest.mark.slow(most=2)
@pytest.mark.parametrize("name", geometry.FUNCTIONS)
def test_the_judge_admits_right_geometry_and_names_each_wrong_part(name):
    given, ours, by_hand = outputs(case := geometry.Geometry(name, 1100, 20, gradient=True))
    fault = functools.partial(judge.fault, case, given)
    assert fault(ours) is None
    assert fault(by_hand) is None
    value, gradients = ours
    assert "value is wrong" in fault((1.01 * value, gradients))
    assert "not finite" in fault((np.where(value == value.max(), np.nan, value), gradients))
    for place, gradient in enumerate(gradients):
        for wrong in (1.1 * gradient, 0 * gradient, np.roll(gradient, 1)):
            spoilt = *gradients[:place], wrong, *gradients[place + 1 :]
            assert f"argument {place + 1}" in fault((value, spoilt))


@pytest.mark.any_jax
def test_the_judge_fetches_little_of_a_large_output():
    case, fetched = Case(8, "one cone", 2**19), []
    given = judge.arguments(case)
    noise = np.random.default_rng(0).normal(size=(case.rows, case.dim))
    x = rims.rim(np, noise, *jax.device_get(given[1:]))
    assert judge.fault(case, given, x, lambda part: fetched.append(part.size) or part) is None
    assert 0 < sum(fetched) < x.size / 100


@pytest.mark.any_jax
def test_a_peer_that_is_wrong_cannot_win_and_fails_the_run(monkeypatch):
    case = Case(8, "one cone", 2**12)
    right = outputs(Case(8, "one cone", 2**12, gradient=True))[1][0]
    made = {OURS: entrants.Entrant(right.copy), BY_HAND: entrants.Entrant((0 * right).copy)}
    monkeypatch.setattr(entrants, "of", lambda _: {x: lambda *_, x=x: made[x] for x in made})
    findings = Findings("A machine.", False)
    for lap in race.laps([case]):
        findings.add(race.run_lap(lap))
    assert findings.over(case, OURS) == 1
    assert findings.over(case, BY_HAND) is None
    assert findings.failures == [f"JAX by hand at {case}: the points are not unit vectors"]
    assert findings.markdown().count("**failed**") == 2


@pytest.mark.any_jax
@pytest.mark.parametrize(
    ("size", "peer", "limit", "misses"),
    [
        (2**26, 1.0, 0.5, False),
        (2**26, 0.9, 0.5, True),
        (2**26, 1.0, 0.4, True),
        (race.TRAINING, 1.0, 0.1, False),
        (race.TRAINING, 0.9, 0.5, True),
    ],
)
def test_the_target_is_the_fastest_peer_and_for_a_large_batch_twice_the_limit(
    size, peer, limit, misses
):
    case, findings = Case(768, size=size), Findings("A machine.", False)
    for name, seconds in {OURS: 1, TORCH: 9, CUPY: peer, LIMIT: limit, "Copy": 0.1}.items():
        findings.add(race.Outcome(race.Lap(case, name), seconds))
    assert findings.misses_target(case) == misses


@pytest.mark.any_jax
def test_the_race_has_every_shape_beyond_an_h100s_cache_and_a_training_batch():
    draws = [x for x in H100 if isinstance(x, Case)]
    large = {(x.dim, x.layout, x.gradient) for x in draws if 4 * x.size > 5 * 50 * 2**20}
    assert len(large) == 2 * 2 * len(rims.LANES) == 16
    assert sum((x.rows, x.dim) == (1024, 768) for x in draws) == 4


@pytest.mark.any_jax
def test_jax_runs_every_case_first_and_geometry_follows_the_draws_of_768():
    laps = race.laps(H100)
    first_peer = next(place for place, lap in enumerate(laps) if lap.entrant == TORCH)
    assert [lap.case for lap in laps[:first_peer] if lap.entrant == OURS] == H100
    assert {lap.entrant for lap in laps[first_peer:]} == {TORCH, CUPY, COMPILED}
    ranks = [(case.dim != 768, not isinstance(case, Case)) for case in H100]
    assert ranks == sorted(ranks)
    assert ranks.count((False, True)) == 4


def send_then_hang(send):
    send(os.getpid())
    time.sleep(600)


def planted_lap(lap):
    if lap == (Case(2), TORCH):
        os.abort()
    if lap == (Case(2), CUPY):
        raise MemoryError("planted")
    if lap.entrant == TORCH:
        time.sleep(600)
    return race.Outcome(lap, 1.0, 1.0)


@pytest.fixture
def _importable_by_a_child(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "tests/project")


def deadline():
    return time.monotonic() + 500


@pytest.mark.slow
@pytest.mark.usefixtures("_importable_by_a_child")
def test_a_job_is_stopped_at_its_deadline(monkeypatch):
    results = child.results(send_then_hang, deadline=(end := deadline()))
    process = next(results)
    monkeypatch.setattr(child, "time", type("Clock", (), {"monotonic": lambda: end}))
    with pytest.raises(TimeoutError):
        next(results)
    with pytest.raises(ProcessLookupError):
        os.kill(process, 0)


@pytest.mark.any_jax
def test_a_part_that_is_cut_short_names_what_was_running():
    findings = Findings("A machine.", False)
    for result in (*map(child.Starting, ["quick", "slow"]), checks.Check("quick", "passed")):
        findings.add(result)
    findings.cut_short("the tests", "the time ran out")
    assert findings.unfinished == ["the tests, since the time ran out. It was running slow."]


@pytest.mark.slow
@pytest.mark.usefixtures("_importable_by_a_child")
def test_the_race_names_an_entrant_that_aborts_hangs_or_raises_and_goes_on():
    laps = [race.Lap(Case(dim), name) for dim in (2, 3, 4) for name in (OURS, TORCH, CUPY)]
    findings = Findings("A machine.", False)
    lines = list(map(findings.add, race.results(laps, deadline(), PATIENCE, planted_lap)))
    assert f"starting: PyTorch at {Case(2)}" in lines
    assert findings.failures == [
        f"PyTorch at {Case(2)}: its process died",
        f"CuPy at {Case(2)}: it raised MemoryError('planted')",
        f"PyTorch at {Case(3)}: it stalled for {PATIENCE} s",
    ]
    assert [findings.over(Case(dim), CUPY) for dim in (2, 3, 4)] == [None, 1, 1]
    assert "Skipped: PyTorch, since it had failed 2 times" in findings.summary()


PLANTED_TESTS = """
import os, time
def test_before(): pass
def test_aborts(): os.abort()
def test_between(): pass
def test_hangs(): time.sleep(600)
def test_after(): pass
"""


@pytest.mark.slow
def test_the_tests_go_on_past_an_abort_a_hang_and_a_strangers_plug_in(tmp_path, monkeypatch):
    (tmp_path / "test_planted.py").write_text(PLANTED_TESTS)
    (tmp_path / "stranger.py").write_text("raise SystemExit('a plug-in was loaded unasked')")
    (package := tmp_path / "stranger-1.dist-info").mkdir()
    (package / "METADATA").write_text("Name: stranger\nVersion: 1")
    (package / "entry_points.txt").write_text("[pytest11]\nstranger = stranger")
    monkeypatch.syspath_prepend(tmp_path)
    job = checks.run, [str(tmp_path / "test_planted.py")], 1, PATIENCE
    found = list(child.results(*job, deadline=deadline()))
    assert found[:2] == [child.Starting("before"), checks.Check("before", "passed")]
    ends = {x.name: x.cause or x.outcome for x in found if isinstance(x, checks.Check)}
    assert {name: text.splitlines()[-1] for name, text in ends.items()} == {
        "aborts": "Its process died.",
        "hangs": f"It stalled for {PATIENCE} s.",
    } | dict.fromkeys(["before", "between", "after"], "passed")


@pytest.mark.slow
def test_each_chosen_test_exists_and_fails_on_another_back_end(monkeypatch):
    monkeypatch.setenv("JAX_PLATFORMS", "cpu")
    tests = checks.chosen(checks.PARTS, "gpu", rehearse=False)
    results = child.results(checks.run, tests, 1, 500, deadline=deadline())
    found = [x for x in results if isinstance(x, checks.Check)]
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
