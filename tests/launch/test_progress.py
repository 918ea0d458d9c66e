from dataclasses import replace

from tests.made_up import append, servo, servo_trials, write

from msafeopt.cluster.control import RunControl
from msafeopt.journal import entries
from msafeopt.launch.progress import Reporter


def test_a_warning_is_passed_on_though_a_correction_has_just_withdrawn_another(tmp_path):
    study, seen = servo(), []
    [trial] = servo_trials(study, 1)
    append(write(tmp_path, study, [trial]), entries.warning("Trial 0 read far too good."))
    reporter = Reporter(tmp_path, RunControl(), None, seen.append, simulating=False)
    reporter.report()
    corrected = replace(trial, corrections=[{"reason": "it was cut short"}])
    append(tmp_path, entries.correction(corrected), entries.warning("The rig is drifting."))
    reporter.report()
    assert [each.notices for each in seen] == [
        ["Trial 0 read far too good."],
        ["The rig is drifting."],
    ]
