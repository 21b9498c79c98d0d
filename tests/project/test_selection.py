"""The sample of cases that CI runs, and the programs that they get."""

import itertools
import types

import jax
import pytest
from examples import ROOT
from selection import COLLECTED, covering_sample, is_beyond_ci, sample_slow

import jaxcone

pytestmark = pytest.mark.any_jax


@pytest.mark.parametrize(
    ("lists", "size", "most"), [(["abcdef", "xy"], 1, 6), (["abc", "pqr", "xyz"], 2, 11)]
)
def test_it_covers_its_choices_with_few_cases(lists, size, most):
    cases = list(itertools.product(*lists))
    chosen = covering_sample(cases, [1])
    assert 1 in chosen
    assert len(chosen) <= most
    found, wanted = (
        {pair for case in sample for pair in itertools.combinations(case, size)}
        for sample in ([cases[place] for place in chosen], cases)
    )
    assert found == wanted


def test_a_test_with_no_parameters_is_its_own_sample():
    assert covering_sample([[]]) == [0]


def test_a_short_sample_takes_both_ends_and_the_middle():
    assert covering_sample([[x] for x in "abcdefg"], most=3) == [0, 6, 3]


class Case:
    fixturenames = ()

    def __init__(self, value, mark):
        self.name = self.nodeid = f"test[{value}]"
        self.callspec = types.SimpleNamespace(params={"value": value})
        self.get_closest_marker = {"slow": mark}.get
        self.iter_markers = lambda _: [pytest.mark.parametrize("value", [])]


@pytest.mark.parametrize("by_version", [False, True])
def test_the_version_alone_chooses_a_sample_that_asks_for_it(by_version):
    mark = pytest.mark.slow(keep=r"\[7]", most=5, by_version=by_version)
    cases = [Case(value, mark) for value in range(100)]
    first, again, later = (sample_slow(cases, x) for x in ("1.0.0", "1.0.0", "1.1.0"))
    assert first == again
    assert (first != later) == by_version
    assert len(first) == len(later) == 5
    assert cases[7] in first & later


def test_no_case_has_a_mix_of_marks_that_ci_never_selects(request):
    assert '--slow -m "not any_jax"' in (ROOT / ".ci/run").read_text(encoding="utf-8")
    assert request.node in (cases := request.config.stash[COLLECTED])
    assert [case.nodeid for case in cases if is_beyond_ci(case)] == []


def test_only_a_slow_case_for_any_jax_is_beyond_ci():
    def is_beyond(*marks):
        marked = {mark.name: mark for mark in marks}
        return is_beyond_ci(types.SimpleNamespace(name="test[a]", get_closest_marker=marked.get))

    slow, any_jax = pytest.mark.slow, pytest.mark.any_jax
    assert is_beyond(slow, any_jax)
    assert is_beyond(slow(but="b]"), any_jax)
    assert not any([is_beyond(slow), is_beyond(any_jax), is_beyond(slow(but="a]"), any_jax)])


def test_a_module_gets_every_platforms_branch_and_every_optimisation_by_default(request):
    traced = str(jax.make_jaxpr(lambda x: jaxcone.cone_fraction(3, x))(1.0))
    assert ("platform_index" in traced) == (request.config.getoption("--layouts") is None)
    assert not jax.config.read("jax_disable_most_optimizations")
