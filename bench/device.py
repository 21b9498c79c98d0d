"""Show that jaxcone is right and fast on this GPU or TPU, in 8 minutes: python bench/device.py"""

import argparse
import os
import sys
import tempfile
import time
from importlib import metadata
from pathlib import Path

BEGAN = time.monotonic()
ROOT = Path(__file__).resolve().parents[1]
# The checkout need not be installed, here or in the workers of pytest.
sys.path.insert(0, str(ROOT))
os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(ROOT), os.getenv("PYTHONPATH")]))
os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"  # Workers and peers share the device.

import jax  # noqa: E402
from harness import report  # noqa: E402
from proving import checks, child, race  # noqa: E402
from proving.findings import Findings  # noqa: E402

# In seconds from the start. The tests stop early only if the race is to follow them.
END_OF_TESTS, END = 210, 470
# After so many seconds a test, or an entrant on one case, counts as stalled.
TEST_PATIENCE, LAP_PATIENCE = 120, 60
LIBRARIES = "numpyro", "torch", "cupy"


def describe(send):
    """The back end, its memory in bytes, and a line about the machine."""
    device, names = jax.devices()[0], metadata.packages_distributions()
    found = [f"{x} {metadata.version(x)}" for module in LIBRARIES for x in names.get(module, [])]
    line = " ".join([report.hardware(), *(f"{x}." for x in dict.fromkeys(found))])
    send((jax.default_backend(), (device.memory_stats() or {}).get("bytes_limit", 2**33), line))


def plan(parts, backend, memory, rehearse):
    """Each job's name, and its results, which it starts to find only when they are asked for."""
    # A rehearsal checks this program and not the machine, so it may take its time.
    slack = 4 if rehearse else 1
    # A TPU serves one process at a time, and on a GPU each takes some of the memory.
    workers = 1 if backend == "tpu" else max(min(os.cpu_count(), 16, memory // 2**31), 1)
    if tested := [part for part in checks.PARTS if part in parts]:
        job = checks.run, checks.chosen(tested, backend, rehearse), workers, slack * TEST_PATIENCE
        end = END_OF_TESTS if "speed" in parts else END
        yield "the tests", child.results(*job, deadline=BEGAN + slack * end)
    if "speed" in parts:
        laps = race.laps(race.cases(memory, rehearse))
        yield "the race", race.results(laps, BEGAN + slack * END, slack * LAP_PATIENCE)


def parse():
    parts = [*checks.PARTS, "speed"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts, nargs="+", default=parts, help="the parts to run")
    parser.add_argument("--out", type=Path, default=report.RESULTS / "device.md", help="the report")
    parser.add_argument("--rehearse", action="store_true", help="run a little of each on the CPU")
    return parser.parse_args()


def main():
    given = parse()
    if given.rehearse:
        os.environ["JAX_PLATFORMS"] = "cpu"
    [(backend, memory, machine)] = child.results(describe, deadline=BEGAN + END)
    if backend == "cpu" and not given.rehearse:
        sys.exit("JAX finds no GPU or TPU. Install JAX for yours, or pass --rehearse.")
    findings = Findings(machine, given.rehearse)
    print(findings.summary(), flush=True)
    given.out.parent.mkdir(parents=True, exist_ok=True)

    def save():
        given.out.write_text(findings.markdown(), encoding="utf-8")

    jobs = dict(plan(given.only, backend, memory, given.rehearse))
    # A job stays unfinished until it ends, so that the report is true if this process is killed.
    findings.unfinished = list(jobs)
    save()
    for name, results in jobs.items():
        try:
            for result in results:
                print(findings.add(result), flush=True)
                save()
        except ChildProcessError as error:
            findings.cut_short(name, error)
        except TimeoutError as error:
            findings.cut_short(name, f"{error} (`--only` gives a part more)")
        findings.unfinished.remove(name)
        save()
    print(f"\n{findings.summary()}\n\nAfter {time.monotonic() - BEGAN:.0f} s, see {given.out}.")
    sys.exit(bool(findings.failures or findings.unfinished))


if __name__ == "__main__":
    # A first call must not find its program compiled by an earlier run.
    with tempfile.TemporaryDirectory() as cache:
        os.environ |= dict.fromkeys(["TORCHINDUCTOR_CACHE_DIR", "CUPY_CACHE_DIR"], cache)
        os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "false"
        main()
