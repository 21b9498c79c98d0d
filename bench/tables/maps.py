"""The maps in a plane and their gradients, over the lines that people write by hand."""

import numpy as np
from harness import report
from harness.timing import build, interleave
from workloads.geometry import MAPS, Geometry

DIMS = 2, 3, 8, 32, 128, 768, 16_384
SIZE = 2_000_000


def _measure(case, rounds):
    """The ratio of times, and temporary memory over one input."""
    arguments = case.arguments()
    ours, by_hand = (build(function, *arguments) for function in (case.run, case.by_hand))
    seconds = interleave({"ours": ours.run, "by hand": by_hand.run}, rounds)
    return seconds["ours"] / seconds["by hand"], ours.scratch_bytes / arguments[0].nbytes


def table(rounds):
    rows = []
    for gradient in (True, False):
        for name in MAPS:
            cases = (Geometry(name, SIZE // dim, dim, gradient) for dim in DIMS)
            ratios, scratch = np.transpose([_measure(case, rounds) for case in cases])
            mean, most = np.exp(np.log(ratios).mean()), scratch[DIMS.index(32) :].max()
            figures = [*(f"{x:.1f}" for x in ratios), f"**{mean:.2f}**", f"{most:.1f}"]
            rows.append([name + ", with gradient" * gradient, *figures])
    header = ["Time / by hand", *(f"n = {dim:,}" for dim in DIMS), "Geometric mean"]
    return report.table([*header, "Temporary memory"], rows)
