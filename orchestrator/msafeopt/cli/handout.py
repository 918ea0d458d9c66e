"""What a person needs in order to run a trial: its setting, its scenario and its excitation."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from msafeopt.cli.terminal import say, show_table
from msafeopt.cli.words import exact, title
from msafeopt.study import Study
from msafeopt.trial import Trial
from msafeopt_workers.excitation_table import write_csv

_MAY_BREAK_LIMITS = "This trial may break limits: it is for a simulator. Never run it on a machine."


def excitation_file(study: Study, folder: Path, trial: Trial) -> Path | None:
    """Writes it from the trial's record, where the study excites any loop. Raises OSError."""
    if not study.excites:
        return None
    path = folder / "excitation" / f"{trial.id}.csv"
    path.parent.mkdir(exist_ok=True)
    # A rig may be reading the file, and half of one would end with the signal still on.
    write_csv(trial.job, draft := path.with_suffix(".part"))
    return draft.replace(path)


def last_scenario(trials: Iterable[Trial]) -> str | None:
    """The one that the rig is known to be in. It may have been set up for a cancelled trial."""
    known = None
    for trial in trials:
        if trial.state == "interrupted":
            known = known if known == trial.scenario else None
        elif trial.basis != "warm-start":
            known = trial.scenario
    return known


@dataclass(frozen=True)
class Handout:
    study: Study
    trial: Trial
    excitation: Path | None
    scenario_before: str | None

    def as_json(self) -> dict[str, Any]:
        trial = self.trial
        shown = {key: getattr(trial, key) for key in ("id", "params", "context", "seed")}
        if trial.repeat_of is not None:
            shown["repeat_of"] = trial.repeat_of
        if trial.verifies:
            shown["verifies"] = True
        if trial.scenario is not None:
            changed = trial.scenario != self.scenario_before
            shown |= {"scenario": trial.scenario, "scenario_changed": changed}
        if self.excitation:
            shown |= {"excited": trial.excited, "excitation": str(self.excitation.absolute())}
        if self.study.safety.simulator:
            shown |= {"may_break_limits": True, "warning": _MAY_BREAK_LIMITS}
        return shown

    def show(self) -> None:
        study, trial = self.study, self.trial
        say(f"T{title(trial)[1:]}:", "bold")
        if study.safety.simulator:
            say(_MAY_BREAK_LIMITS, "bold red")
        show_table([f"{name}:", exact(v)] for name, v in (trial.params | trial.context).items())
        if trial.scenario is not None:
            self._show_scenario(trial.scenario)
        if self.excitation:
            self._show_excitation()
        limits = (f"{name} {limit.describe()}" for name, limit in study.constraints.items())
        say(f"Limits: {'; '.join(limits)}. Run it, then:")

    def ways_to_tell(self) -> Iterator[list[str]]:
        """The words that `tell` may be given. A loop needs the series of every trial."""
        study = self.study
        if not study.loops:
            yield [f"{name}=VALUE" for name in study.lacking(given=())]
        if study.series:
            typed = [name for name in study.returned if name not in study.readbacks.values()]
            yield ["--log", "FILE", *(f"{name}=VALUE" for name in typed)]

    def _show_scenario(self, name: str) -> None:
        before, scenarios = self.scenario_before, self.study.scenarios
        if name == before:
            say(f"The scenario is still {name}.")
        elif before not in scenarios:
            say(f"Set the rig up for the scenario {name}.", "bold yellow")
        else:
            news = scenarios[name].items() - scenarios[before].items()
            changes = "".join(f", with {key} = {exact(value)}" for key, value in sorted(news))
            say(f"CHANGE THE SCENARIO from {before} to {name}{changes}.", "bold yellow")

    def _show_excitation(self) -> None:
        if not self.trial.excited:
            say(f"Add nothing to any loop this time: {self.excitation} holds only zeros.")
            return
        say(f"Play {self.excitation}, whose `time` is in seconds since the experiment began:")
        for name, loop in self.study.loops.items():
            if multisine := self.trial.multisines.get(name):
                where = loop.command or loop.setpoint
                say(
                    f"  Add its column {name} to {where}, and log that column as {loop.added}."
                    f" It ends at {multisine['before']:g} s."
                )
