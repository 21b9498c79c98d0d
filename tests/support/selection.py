"""Which cases of a slow test run: a few with the quick tests, a sample with --slow, or all."""

import collections
import itertools
import random
import re

import pytest

# This holds every case that was collected, before any is deselected.
COLLECTED = pytest.StashKey()


def _option(item, name, default):
    return item.get_closest_marker("slow").kwargs.get(name, default)


def _matches(item, option):
    return bool(re.search(_option(item, option, "^$"), item.name))


def is_quick(item):
    return not item.get_closest_marker("slow") or _matches(item, "but")


def is_beyond_ci(item):
    """CI runs the quick cases on one JAX, and the slow ones on another, without `any_jax`."""
    return bool(item.get_closest_marker("any_jax")) and not is_quick(item)


def _choices(item):
    """What the case takes from each `parametrize` and each fixture that has parameters."""
    values = dict(item.callspec.params) if hasattr(item, "callspec") else {}
    groups = [mark.args[0] for mark in item.iter_markers("parametrize")]
    groups = [(names,) if isinstance(names, str) else tuple(names) for names in groups]
    groups += [(name,) for name in values if not any(name in names for names in groups)]
    return [(names, *(id(values[name]) for name in names)) for names in groups]


def covering_sample(cases, required=(), most=None):
    """Places of cases, each a list of choices, among which every pair of choices meets.

    With only two lists that would be their whole product, so there each choice appears once. The
    cases that add the most come first, and the sample ends when it has `most` of them.
    """
    size = 2 if len(cases[0]) > 2 else len(cases[0][:1])
    covers = [set(itertools.combinations(choices, size)) for choices in cases]
    chosen = list(required)
    missing = set().union(*covers).difference(*(covers[place] for place in chosen))
    while missing and (most is None or len(chosen) < most):
        used = collections.Counter(choice for place in chosen for choice in cases[place])

        def merit(place, used=used):
            """Among equals, prefer the least used choices, and then the far end of a list."""
            distance = min((abs(place - other) for other in chosen), default=0)
            return len(covers[place] & missing), -sum(used[x] for x in cases[place]), distance

        chosen.append(max(range(len(cases)), key=merit))
        missing.difference_update(covers[chosen[-1]])
    return chosen


def sample_slow(items, version):
    """The quick cases, those that a test asks to `keep`, and a covering sample of the rest."""
    chosen, by_test = set(filter(is_quick, items)), collections.defaultdict(list)
    for item in items:
        if item.get_closest_marker("slow"):
            by_test[item.nodeid.partition("[")[0]].append(item)
    for cases in by_test.values():
        if _option(cases[0], "by_version", False):
            # Each release then tries other cases of a sweep that is too long to run whole.
            random.Random(version).shuffle(cases)
        required = [i for i, x in enumerate(cases) if is_quick(x) or _matches(x, "keep")]
        # Each case is mostly a compilation of some seconds, so the usual sample is one to a dtype.
        most = _option(cases[0], "most", 2 if "dtype" in cases[0].fixturenames else 1)
        assert most != 0, f"CI would never run {cases[0].nodeid}"
        chosen |= {cases[i] for i in covering_sample(list(map(_choices, cases)), required, most)}
    return chosen
