"""What a run has found so far, as a line for each result and as a Markdown report."""

import collections
from dataclasses import dataclass, field

from harness.report import table

from proving.checks import Check
from proving.entrants import COPY, LIMIT, NORMAL, OURS, PEERS
from proving.race import CALLS, ROUNDS, Race

_COLUMNS = OURS, *PEERS, LIMIT, NORMAL, COPY


def _figure(value, form):
    return "–" if value is None else format(value, form)


def _cells(race, values, scale, form):
    scaled = {name: scale * value for name, value in values.items()}
    return ["**wrong**" if x in race.faults else _figure(scaled.get(x), form) for x in _COLUMNS]


def _ratios(race):
    return [_figure(race.over(*names), ".2f") for names in (PEERS, [LIMIT], [NORMAL])]


@dataclass
class Findings:
    machine: str
    is_rehearsal: bool
    checks: list[Check] = field(default_factory=list)
    races: list[Race] = field(default_factory=list)
    absent: dict[str, str] = field(default_factory=dict)
    unfinished: list[str] = field(default_factory=list)

    def add(self, result):
        """Keep a result, and return the text that announces it."""
        if isinstance(result, Check):
            self.checks.append(result)
            details = [result.cause] if result.outcome == "failed" else []
            return "\n".join([f"{result.outcome}: {result.name}", *details])
        if isinstance(result, Race):
            self.races.append(result)
            times = ", ".join(f"{name} {1e6 * x:,.0f}" for name, x in result.seconds.items())
            faults = (f"failed: {name}: {fault}" for name, fault in result.faults.items())
            return "\n".join([f"{result.case}, in µs: {times}", *faults])
        self.absent |= result
        return "\n".join(f"skipped: {name}, since {why}" for name, why in result.items())

    @property
    def failures(self):
        tests = [x.name for x in self.checks if x.outcome == "failed"]
        return tests + [
            f"{name} at {x.case}: {y}" for x in self.races for name, y in x.faults.items()
        ]

    def summary(self):
        lines = ["**A rehearsal on the CPU,** which says nothing of a GPU."] * self.is_rehearsal
        lines.append(self.machine)
        if counts := collections.Counter(check.outcome for check in self.checks):
            lines.append(f"Tests: {', '.join(f'{n} {outcome}' for outcome, n in counts.items())}.")
        if timed := [race for race in self.races if race.over(*PEERS)]:
            met = sum(not race.misses_target for race in timed)
            worst = max(timed, key=lambda race: race.over(*PEERS))
            lines.append(
                f"Speed: the target is met in {met} of {len(timed)} shapes. The worst takes "
                f"{worst.over(*PEERS):.2f} of the fastest peer's time: {worst.case}."
            )
        skips = dict.fromkeys(check.cause for check in self.checks if check.outcome == "skipped")
        lines += [f"Skipped: some tests, since {why}." for why in skips]
        lines += [f"Skipped: {name}, since {why}." for name, why in self.absent.items()]
        lines += [f"**Failed:** {failure}" for failure in self.failures]
        lines += [f"**Unfinished:** {part}" for part in self.unfinished]
        return "\n".join(f"- {line}" for line in lines)

    def _speed(self):
        ratios = [[race.case, *_ratios(race)] for race in self.races]
        times = [[race.case, *_cells(race, race.seconds, 1e6, ",.0f")] for race in self.races]
        firsts = [[race.case, *_cells(race, race.first_calls, 1, ".2f")] for race in self.races]
        return [
            "## Speed",
            "The target is at most the fastest peer's time, and at most twice the CUDA kernel's. "
            "Those put every draw on the rim, whereas jaxcone fills the cone. Each time is the "
            f"median of {ROUNDS} interleaved rounds of {CALLS} calls, in float32.",
            table(["jaxcone's time over", "The fastest peer's", "The kernel's", NORMAL], ratios),
            table(["µs for a call", *_COLUMNS], times),
            table(["Seconds for the first call", *_COLUMNS], firsts),
        ]

    def _tests(self):
        failed = [x for x in self.checks if x.outcome == "failed"]
        return [
            "## Tests",
            table(["Test", "Outcome"], [[f"`{x.name}`", x.outcome] for x in self.checks]),
            *(f"### `{x.name}`\n\n```text\n{x.cause}\n```" for x in failed),
        ]

    def markdown(self):
        parts = ["# jaxcone on a device", self.summary()]
        parts += (self._speed() if self.races else []) + (self._tests() if self.checks else [])
        return "\n\n".join(parts) + "\n"
