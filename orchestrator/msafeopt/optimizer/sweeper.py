"""The bold search, where each setting takes a sweep of runs. It sees each sweep as one trial."""

from dataclasses import replace

from msafeopt.arrays import Floats
from msafeopt.model.similar import PriorResults
from msafeopt.optimizer.responses import Responses
from msafeopt.optimizer.scenario import Scenario
from msafeopt.optimizer.sweeps import NOTE, Case, Sweep, Sweeps, limits_of
from msafeopt.optimizer.turn import Turn
from msafeopt.safety.rigs import Rigs
from msafeopt.study import Study
from msafeopt.trial import Stop, Trial

KEPT_BACK = 2
"""The budget ends with enough runs to try so many settings in every case."""


class Sweeper:
    def __init__(self, study: Study, rigs: Rigs, responses: Responses) -> None:
        self._study, self._responses, self._sweeps = study, responses, Sweeps(study)
        search = study.search.model_copy(update={"repeats": False})
        keys = {"constraints": limits_of(study), "loops": {}, "search": search}
        prior = PriorResults(study, responses.of)
        self.lead = Scenario(study.model_copy(update=keys), None, rigs, responses, prior)
        self._excited: dict[str | None, Trial] = {}

    def record(self, run: Trial) -> None:
        settled = (known := self._excited.get(run.scenario)) and known.loops
        if run.excited and run.state in ("completed", "failed") and not settled:
            self._excited[run.scenario] = run
        if whole := self._sweeps.see(run):
            self.lead.record(replace(whole, multisines={}))

    def best(self, context: Floats | None) -> Trial | None:
        """With the readings of its own case, and not those of the sweep."""
        best = self.lead.best(context)
        sweep = self._sweeps.of(best) if best else None
        return sweep.results[sweep.wanted[0]] if sweep else None

    def next(self, turn: Turn) -> Trial | Stop | None:
        sweeps = self._sweeps
        cases = len(sweeps.nominal + sweeps.varied) * (1 + bool(self._study.loops))
        ending = turn.left <= min(KEPT_BACK * cases, self._study.budget // 4) and cases > 2
        best = self.lead.best(None) if ending and not sweeps.open else None
        if best and not sweeps.complete(sweeps.of(best)):
            return Stop("converged", "The best setting has been run in every case.")
        for sweep in sweeps.open.values():
            for case, plain in sweeps.owed(sweep):
                return self._run(turn, sweep, case, plain)
        if ending and sweeps.open:
            return None
        found = self.lead.next(replace(turn, busy=bool(sweeps.open), check_first=False))
        return self._in(sweeps.nominal[0], found, found.id) if isinstance(found, Trial) else found

    def _run(self, turn: Turn, sweep: Sweep, case: Case, plain: Trial | None) -> Trial:
        run = Trial(turn.number, sweep.first.params, basis="simulator", safe_fraction=1)
        run = self._in(case, replace(run, context=sweep.first.context), sweep.id)
        if plain is None:
            return run
        multisines = self._responses.multisines(case.scenario, self._excited.get(case.scenario))
        return replace(run, repeat_of=plain.id, twin_of=plain.id, multisines=multisines)

    def _in(self, case: Case, run: Trial, sweep: int) -> Trial:
        values = (
            self._study.scenarios.get(case.scenario or "", {}) | self._sweeps.plants[case.plant]
        )
        contexts = {name: run.context[name] for name in self._study.contexts if name in run.context}
        return replace(
            run,
            scenario=case.scenario,
            context=contexts | values,
            multisines={loop: {} for loop in self._study.loops},
            notes=run.notes | {NOTE: [sweep, case.plant]},
        )
