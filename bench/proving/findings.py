"""What a run has found so far, as a line for each result and as a Markdown report."""

import collections
from dataclasses import dataclass, field

from harness.report import table

from proving.checks import Check
from proving.child import Starting
from proving.entrants import COPY, LIMIT, NORMAL, OURS, PEERS
from proving.race import CALLS, ROUNDS, TRAINING, Lap, Outcome, lap_of

_COLUMNS = OURS, *PEERS, LIMIT, NORMAL, COPY


def _figure(value, form, scale=1):
    return "–" if value is None else format(scale * value, form)


@dataclass
class Findings:
    machine: str
    is_rehearsal: bool
    checks: list[Check] = field(default_factory=list)
    outcomes: dict[Lap, Outcome] = field(default_factory=dict)
    running: set[str] = field(default_factory=set)
    unfinished: list[str] = field(default_factory=list)

    def add(self, result):
        """Keep a result, and return the text that announces it."""
        if isinstance(result, Starting):
            self.running.add(result.name)
            return f"starting: {result.name}"
        if isinstance(result, Check):
            self.checks.append(result)
            self.running.discard(result.name)
            details = [result.cause] if result.outcome == "failed" else []
            return "\n".join([f"{result.outcome}: {result.name}", *details])
        self.outcomes[result.lap] = result
        self.running.discard(str(result.lap))
        if result.absence:
            return f"skipped: {result.lap}, since {result.absence}"
        if result.fault:
            return f"failed: {result.lap}: {result.fault}"
        return f"timed: {result.lap}: {1e6 * result.seconds:,.0f} µs"

    def cut_short(self, part, cause):
        names = "; ".join(sorted(self.running)) or "nothing"
        self.unfinished.append(f"{part}, since {cause}. It was running {names}.")
        self.running.clear()

    @property
    def failures(self):
        tests = [x.name for x in self.checks if x.outcome == "failed"]
        return tests + [f"{lap}: {x.fault}" for lap, x in self.outcomes.items() if x.fault]

    @property
    def _cases(self):
        return [lap.case for lap in self.outcomes if lap.entrant == OURS]

    def _outcome(self, case, entrant):
        lap = lap_of(case, entrant)
        return self.outcomes.get(lap, Outcome(lap))

    def over(self, case, *names):
        """jaxcone's time over that of the fastest of these, or None if one side has no time."""
        ours, *others = (self._outcome(case, name).seconds for name in (OURS, *names))
        return ours / min(filter(None, others)) if ours and any(others) else None

    def misses_target(self, case):
        # A small call is mostly dispatch, which is not the kernel's to beat.
        over_kernel = self.over(case, LIMIT) if case.rows * case.dim > TRAINING else None
        return (self.over(case, *PEERS) or 0) > 1 or (over_kernel or 0) > 2

    def summary(self):
        lines = ["**A rehearsal on the CPU,** which says nothing of a GPU."] * self.is_rehearsal
        lines.append(self.machine)
        if counts := collections.Counter(check.outcome for check in self.checks):
            lines.append(f"Tests: {', '.join(f'{n} {outcome}' for outcome, n in counts.items())}.")
        if timed := {x: ratio for x in self._cases if (ratio := self.over(x, *PEERS))}:
            met, worst = sum(not self.misses_target(x) for x in timed), max(timed, key=timed.get)
            lines.append(
                f"Speed: the target is met in {met} of {len(timed)} cases. The worst takes "
                f"{timed[worst]:.2f} of the fastest peer's time: {worst}."
            )
        skips = [("some tests", x.cause) for x in self.checks if x.outcome == "skipped"]
        skips += [(lap.entrant, x.absence) for lap, x in self.outcomes.items() if x.absence]
        lines += [f"Skipped: {name}, since {why}." for name, why in dict.fromkeys(skips)]
        lines += [f"**Failed:** {failure}" for failure in self.failures]
        lines += [f"**Unfinished:** {part}" for part in self.unfinished]
        return "\n".join(f"- {line}" for line in lines)

    def _times(self, title, cell):
        def row(case):
            outcomes = (self._outcome(case, name) for name in _COLUMNS)
            return [case, *("**failed**" if x.fault else cell(x) for x in outcomes)]

        return table([title, *_COLUMNS], list(map(row, self._cases)))

    def ratios(self):
        """The table that `docs/performance.md` shows."""
        others = NORMAL, *PEERS, LIMIT

        def row(case):
            own = _figure(self._outcome(case, OURS).seconds, ",.0f", 1e6)
            return [case, own, *(_figure(self.over(case, name), ".2f") for name in others)]

        header = ["Case (rows × n)", "µs", *(f"/ {name}" for name in others)]
        return table(header, list(map(row, self._cases)))

    def _speed(self):
        return [
            "## Speed",
            "The target is at most the fastest peer's time, and for a large batch at most twice "
            "the CUDA kernel's. Those put every draw on the rim, whereas jaxcone fills the cone. "
            f"Each time is the median of {ROUNDS} rounds of {CALLS} calls, in float32. A first "
            "call may reuse the trace of an earlier case.",
            self.ratios(),
            self._times("µs for a call", lambda x: _figure(x.seconds, ",.0f", 1e6)),
            self._times("Seconds for the first call", lambda x: _figure(x.first_call, ".2f")),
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
        parts += (self._speed() if self._cases else []) + (self._tests() if self.checks else [])
        return "\n\n".join(parts) + "\n"
