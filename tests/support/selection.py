"""Which cases of a slow test run: a few with the quick tests, a sample with --slow, or all."""

import itertools
import re


def _matches(item, option):
    marks = list(item.iter_markers("slow"))
    return bool(re.search(marks[0].kwargs.get(option, "^$"), item.name))


def is_quick(item):
    return not item.get_closest_marker("slow") or _matches(item, "but")


def _choices(item):
    """What the case takes from each `parametrize` and each fixture that has parameters."""
    values = dict(item.callspec.params) if hasattr(item, "callspec") else {}
    groups = [mark.args[0] for mark in item.iter_markers("parametrize")]
    groups = [(names,) if isinstance(names, str) else tuple(names) for names in groups]
    groups += [(name,) for name in values if not any(name in names for names in groups)]
    return [(names, *(id(values[name]) for name in names)) for names in groups]


def covering_sample(cases, required=()):
    """Places of cases, each a list of choices, among which every pair of choices meets.

    With only two lists that would be their whole product, so there each choice appears once.
    """
    size = 2 if len(cases[0]) > 2 else len(cases[0][:1])
    covers = [set(itertools.combinations(choices, size)) for choices in cases]
    chosen = list(required)
    missing = set().union(*covers).difference(*(covers[place] for place in chosen))
    while missing:
        # Among equals, the case with the least used choices keeps the sample balanced.
        used = [choice for place in chosen for choice in cases[place]]
        merits = [
            (len(cover & missing), -sum(map(used.count, choices)))
            for cover, choices in zip(covers, cases, strict=True)
        ]
        chosen.append(merits.index(max(merits)))
        missing -= covers[chosen[-1]]
    return chosen


def sample_slow(items):
    """The quick cases, those that a test asks to `keep`, and a covering sample of the rest."""
    by_test = {}
    for item in items:
        by_test.setdefault(item.nodeid.partition("[")[0], []).append(item)
    chosen = set()
    for cases in by_test.values():
        required = [i for i, x in enumerate(cases) if is_quick(x) or _matches(x, "keep")]
        chosen |= {cases[place] for place in covering_sample(list(map(_choices, cases)), required)}
    return chosen
