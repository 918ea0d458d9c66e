"""The machine's journal, from the start of its simulator's part until its own first trial.

No coordinator writes it then, so the launcher does. A pause or a stop that comes in that time is
recorded there, and so holds for the machine too.
"""

from pathlib import Path

from msafeopt import journal
from msafeopt.cluster.control import RunControl
from msafeopt.journal import History, entries, prior, steering
from msafeopt.journal.creation import feed
from msafeopt.journal.steering import Wish
from msafeopt.journal.writer import Writer
from msafeopt.optimizer import Optimizer
from msafeopt.report.files import PAGE
from msafeopt.study import Study
from msafeopt.trial import Stop
from msafeopt.warm_start import read_guides

_WAIT = Wish("pause", "simulator.wait")


class Handover:
    def __init__(self, study: Study, folder: Path, hold: str, control: RunControl) -> None:
        self._study, self._folder, self._hold, self._control = study, folder, hold, control
        self._writer = Writer(folder)
        self._guided = self._writer.history.guides is not None
        self._heard: dict[str, str] = {}
        self._passed_on: Wish | None = None

    def close(self) -> None:
        self._writer.close()

    @property
    def paused(self) -> bool:
        return list(self._heard.values())[-1:] == ["pause"]

    @property
    def stopped(self) -> bool:
        return "stop" in self._heard.values()

    def follow(self, simulated: History) -> None:
        """While the simulator is searched: pass wishes on to it, and record its answers."""
        if self._guided and simulated.status == "running":
            self._guided = False  # The search goes on, so they are out of date.
            self._writer.append(entries.guides([], first=0, last=False))
            self._writer.sync()
        wish = steering.pending(self._folder, self._hold)
        if wish and wish != self._passed_on:
            steering.pass_on(wish, simulated.folder)
            self._passed_on = wish
        for id, command in simulated.heard.items():
            self._hear(command, id)

    def take_guides(self, simulated: History) -> None:
        """They count only once the last of them is written, so they are never taken in part."""
        if self._guided:
            return
        past = read_guides(self._study, simulated)
        trials = feed(optimizer := Optimizer(self._study, fed=True), past)
        history = self._writer.history
        for entry in prior.save_guides(history, trials, [each.responses for each in past]):
            self._writer.append(entry)
        for text in optimizer.warnings:
            if text not in history.warnings:
                self._writer.append(entries.warning(text))
        self._writer.sync()
        self._guided = True

    def pause(self) -> None:
        """For `simulator.wait`. A `resume` that came before this does not lift it."""
        self.listen()
        if not self.stopped:
            report = self._folder / journal.SIMULATOR / PAGE
            self._control.notify(f"The machine comes next. The simulator's report is {report}")
            self._hear(*_WAIT)

    def listen(self) -> None:
        """Answer a wish at once, since nothing is under way."""
        if wish := steering.pending(self._folder, self._hold):
            self._hear(*wish)
        if self._control.pause:
            self._hear("pause", self._control.pause)

    def _hear(self, command: str, id: str) -> None:
        if id not in self._heard:
            self._heard[id] = command
            self._writer.append(entries.steer(command, id))
            self._writer.sync()


def may_search(study: Study, history: History) -> bool:
    """Until the machine's first trial, a search that has ended may be given more budget."""
    if not study.searches_simulator:
        return False
    kept = journal.exists(history.folder / journal.SIMULATOR)
    return history.guides is None or (kept and not history.begun)


def why_no_guides(simulated: History) -> Stop | None:
    """For a search that has ended."""
    last = simulated.ended[-1] if simulated.ended else None
    if not any(trial.state == "completed" for trial in simulated.ended) and last:
        spent = len(simulated.ended) >= simulated.study.budget
        what = f"None of the simulator's {len(simulated.ended):,} runs gave a result."
        why = f"The last failed with: {(last.reason or '').rstrip('.')}."
        advice = f"Mend it{', raise simulator.budget,' * spent} and run the study again."
        return Stop("failures", f"{what} {why} The machine was not touched. {advice}")
    if simulated.stop and simulated.status != "finished":
        return Stop("failures", f"The simulator's search failed. {simulated.stop.message}")
    return None
