"""Shapes with one side far larger than the other, each over its baseline.

The baselines are those of the pairwise scores. For `log_mgf` it is a normalised classifier head
with its gradient, and for a leaf `jax.random.normal`, a projection if there is an axis, and a
rescaling. The smooth path needs three rounds for its near pairs.
"""

import jax
from harness import report
from harness.timing import build, interleave
from workloads import models, scoring

ANGLES, FIT = scoring.PAIRWISE["`angle_between`"], scoring.PAIRWISE["`vmf.fit`"]


def _size(*arrays):
    return sum(x.nbytes for x in jax.tree.leaves(arrays))


def _race(name, workload, arguments, largest, rounds):
    ours, baseline = (build(function, *arguments) for function in workload)
    seconds = interleave({"ours": ours.run, "baseline": baseline.run}, rounds)
    return [
        name,
        f"{seconds['ours'] / seconds['baseline']:.1f}",
        f"{ours.scratch_bytes / largest:.1f}",
    ]


def table(rounds):
    rows = []
    for name, workload, make in [
        (
            "`vmf.fit`, 256 points, 8,142 classes, n = 1,024",
            FIT,
            lambda: scoring.make_data(256, 8142, 1024),
        ),
        (
            "`angle_between`, 8 queries against 50,257 × 768",
            ANGLES,
            lambda: scoring.make_data(8, 50_257, 768),
        ),
        (
            "The same, where the queries are among the rows",
            ANGLES,
            lambda: scoring.retrieval(8, 50_257, 768),
        ),
        (
            "A smooth path of 1,024 points against itself, n = 512",
            ANGLES,
            lambda: scoring.smooth_path(1024, 512),
        ),
        (
            "`vmf.log_mgf` with its gradient, 256 × 1,000, n = 1,024",
            scoring.MGF,
            lambda: scoring.make_data(256, 1000, 1024),
        ),
        (
            "The same, 4,096 × 1,000, n = 128",
            scoring.MGF,
            lambda: scoring.make_data(4096, 1000, 128),
        ),
    ]:
        data = make()
        rows.append(_race(name, workload, [data], max(map(_size, data)), rounds))
    embedding = models.Embedding(50_257, 768)
    arguments = embedding.arguments()
    for name, draw in (
        ("`tree.sample_cone`", embedding.run),
        ("`tree.sample_sphere`", embedding.anywhere),
    ):
        baseline = models.baseline if draw == embedding.run else models.baseline_anywhere
        rows.append(
            _race(f"{name}, {embedding}", (draw, baseline), arguments, _size(arguments[1]), rounds)
        )
    return report.table(
        ["Lopsided shapes", "Time / baseline", "Temporary memory / the largest array"], rows
    )


def few_dimensions(rounds, dims=(3, 8)):
    rows = []
    for kind in scoring.KINDS[:2]:
        datasets = [scoring.make_data(8192, 256, dim, kind) for dim in dims]
        workload = scoring.PAIRWISE["`vmf.log_prob`"]
        rows.append(
            [kind.capitalize(), *(_race("", workload, [x], 1, rounds)[1] for x in datasets)]
        )
    return report.table(
        ["`vmf.log_prob`, 8,192 × 256: time / baseline", *(f"n = {n}" for n in dims)], rows
    )
