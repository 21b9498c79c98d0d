"""The tests that show jaxcone to be right on a device, and how to run them there."""

import contextlib
import io
import itertools
import time
from pathlib import Path
from typing import NamedTuple

import pytest

from proving.child import Starting

ROOT = Path(__file__).parents[2]


def _cases(file, test, *ids):
    """These cases of a test, or all of them."""
    name = f"{file}.py::test_{test}"
    return [f"{name}[{x}]" for x in ids] or [name]


_UNIFORMITY, _GRADIENTS = "sampler/test_uniformity", "sampler/test_gradients"
_SOFT_CONE, _PAIRWISE = "vmf/test_vmf_samples", "vectors/test_pairwise"
_GEOMETRY, _TREE = "vectors/test_geometry", "api/test_tree"
_PLANE, _PADDING = "vectors/test_plane", "calls/test_padding"
_IN_EVERY_CONE = _UNIFORMITY, "samples_are_uniform_in_every_cone"
_SOFT_DISTRIBUTION = _SOFT_CONE, "the_distribution_about_coordinate_axes_and_others"
_AREAS = "angle/test_measure", "log_fraction_and_its_inverse_are_within_16_units"
_METHODS = "inverse", "bisection", "rejection"

PARTS = {
    "distribution": [
        *_cases(*_IN_EVERY_CONE, *(f"18-{method}-float32" for method in _METHODS)),
        *_cases(*_SOFT_DISTRIBUTION, "float32-200", "float32-3"),
        *_cases(*_IN_EVERY_CONE, *(f"{dim}-inverse-float32" for dim in (3, 129, 2))),
        *_cases(_UNIFORMITY, "a_million_dimensions", "float32"),
        *_cases(_UNIFORMITY, "a_large_odd_batch_with_a_cone_for_each_row", 6),
        *_cases(_SOFT_CONE, "against_scipy_and_a_wrong_concentration", 64),
    ],
    "accuracy": [
        *_cases(*_AREAS, "float32-30", "float32-1000000000"),
        *_cases(_GEOMETRY, "angle_between", "float32-100000"),
        *_cases(
            _GEOMETRY, "the_angles_gradient_is_never_longer_than_one_over_the_length", "rows-3"
        ),
        *_cases("vectors/test_slerp", "within_a_few_eps_at_every_angle", "float32-40"),
        *_cases("angle/test_measure", "quantile_cdf_density_and_mean", "float32-4"),
        *_cases("vmf/test_vmf_measure", "within_16_units_of_mpmath", "float32-1000"),
        *_cases(
            "vmf/test_vmf_measure",
            "a_divergence_keeps_its_relative_accuracy_at_every_ratio",
            "float32-10",
        ),
        *_cases("vmf/test_vmf_distance", "the_distance_is_accurate_to_its_own_size", "float32-33"),
        *_cases("vmf/test_vmf_mgf", "within_8_units", "float32-128"),
    ],
    "gradients": [
        *_cases(_GRADIENTS, "monte_carlo_gradients_match_closed_forms", "10-inverse"),
        *_cases(_GRADIENTS, "each_angles_derivatives_follow_the_implicit_rule", "10-rejection"),
        *_cases(_GRADIENTS, "gradients_are_finite_at_every_singular_point", "10-inverse"),
        *_cases(_SOFT_CONE, "the_derivative_of_the_mean_cosine_is_its_variance", "float32-19"),
    ],
    "maps": [
        *_cases(
            _PLANE,
            "gradients_are_within_a_few_eps_from_equal_to_nearly_opposite",
            *(f"`{name}`-20" for name in ("slerp", "log_map", "exp_map", "project")),
        ),
        *_cases(_PLANE, "offsets_below_rounding_give_unit_vectors_however_far_they_are_magnified"),
        *_cases(_PLANE, "a_tangents_part_along_its_base_may_be_huge", 20),
    ],
    "purity": _cases(_PADDING, "the_same_arguments_give_the_same_bits_whatever_came_before"),
    "precision": [
        *_cases(_UNIFORMITY, "half_precision_is_float32_rounded_once", "bfloat16", "float16"),
        *_cases(*_IN_EVERY_CONE, "18-inverse-float64"),
        *_cases(*_AREAS, "float64-1000"),
        *_cases(*_SOFT_DISTRIBUTION, "float64-5"),
    ],
    "invalid": [
        *_cases(_TREE, "invalid_traced_values_give_nan"),
        *_cases(
            "calls/test_conventions",
            "values_and_gradients_with_and_without_a_bad_row",
            "sample_cone, dim 20",
            "vmf.sample, sphere",
        ),
        *_cases(_PADDING, "an_error_names_its_own_row", "as on an accelerator"),
        *_cases(_PAIRWISE, "a_bad_point_or_axis_spoils_only_its_own_row_or_column", "vmf.log_prob"),
    ],
    "pairwise": [
        *_cases(_PAIRWISE, "angles_near_zero_and_pi", "float32-1024-pairwise_angles"),
        *_cases(_PAIRWISE, "points_against_themselves", "float32"),
        *_cases(_PAIRWISE, "gradients_of_small_angles", "float32"),
        *_cases(_PAIRWISE, "the_concentrations_of_tight_clusters", "float32"),
    ],
    "pytrees": [
        *_cases(_TREE, "the_distribution_is_that_of_the_flattened_vector", "inverse-1.0-float32"),
        *_cases(_TREE, "a_merge_keeps_each_dtype_and_rounds_once"),
    ],
    "command": _cases("integrations/test_cli", "chunks_are_independent_and_memory_is_bounded"),
    "arrays": ["extras/with_cuda.py"],
}


class Check(NamedTuple):
    name: str
    outcome: str  # It is "passed", "failed" or "skipped".
    cause: str = ""


def chosen(parts, backend, rehearse):
    """Arguments for pytest. The parts take turns, so a run that is cut short has some of each."""
    turns = itertools.zip_longest(*(PARTS[part][: 1 if rehearse else None] for part in parts))
    tests = [f"{ROOT}/tests/{test}" for turn in turns for test in turn if test]
    return ["--exhaustive", f"--backend={backend}", *tests]


class _Relay:
    """A plug-in of pytest that sends on the start and the outcome of each test."""

    def __init__(self, send, patience):
        self.send, self.patience, self.began, self.saw_failure = send, patience, {}, False

    def pytest_runtest_logstart(self, nodeid):
        self.began[nodeid] = time.monotonic()
        self.send(Starting(nodeid.partition("::test_")[2]))

    def pytest_handlecrashitem(self, crashitem, report):
        waited = time.monotonic() - self.began.get(crashitem, time.monotonic())
        # The worker's clock starts a little before this process hears of it.
        stalled = waited > 0.9 * self.patience
        report.longrepr = f"It stalled for {self.patience:g} s." if stalled else "Its process died."

    def pytest_runtest_logreport(self, report):
        name = report.nodeid.partition("::test_")[2]
        self.saw_failure |= report.failed
        if report.skipped:
            self.send(Check(name, "skipped", report.longrepr[2].removeprefix("Skipped: ")))
        elif report.failed:
            self.send(Check(name, "failed", report.longreprtext))
        elif report.when == "call":
            self.send(Check(name, "passed"))


def run(send, arguments, workers, patience):
    """A test that dies, or takes `patience` seconds, ends only its worker, which is replaced."""
    options = [f"--config-file={ROOT}/pyproject.toml", "--tb=short", f"--timeout={patience}"]
    options += [f"-n{workers}", "--max-worker-restart=1000"]
    options += ["--dist=load", "--maxschedchunk=1"]  # The tests then start in the order given.
    output, relay = io.StringIO(), _Relay(send, patience)
    with contextlib.redirect_stdout(output):
        status = pytest.main([*options, *arguments], [relay])
    # With workers, a file that cannot be collected ends the run as a failed test does.
    if status != pytest.ExitCode.OK and not relay.saw_failure:
        send(Check("the run of pytest", "failed", output.getvalue()))
