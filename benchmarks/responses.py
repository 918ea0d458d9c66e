"""The report of 1,000 trials with three series of 10,000 samples: `python -m benchmarks.responses`.

It gives the page's size, the time to write and to open it, and how soon `watch` shows a new result.
"""

import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tests.browser import chromium, new_page
from tests.made_up import append, servo, servo_trials, with_responses, write

from msafeopt.journal import entries
from msafeopt.report import write_page

TRIALS, MORE = 1_000, 5


def main() -> None:
    with tempfile.TemporaryDirectory() as name, chromium() as browser:
        folder, study, page = Path(name), servo(budget=2 * TRIALS), new_page(browser)
        trials = with_responses(folder, servo_trials(study, TRIALS + MORE), 10_000)
        write(folder, study, trials[:TRIALS], status=None)
        began = time.monotonic()
        report, written = write_page(folder), time.monotonic()
        page.goto(report.as_uri())
        page.wait_for_selector("#response-0 .js-line", state="attached")
        print(f"{report.stat().st_size / 1e6:.1f} MB, written in {written - began:.1f} s,", end=" ")
        print(f"open in {time.monotonic() - written:.1f} s")

        command = [sys.executable, "-m", "msafeopt", "watch", name]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as watch:
            try:
                page.goto(re.search(r"http://\S+", watch.stdout.readline())[0])
                page.wait_for_selector("#response-0 .js-line", state="attached")
                for trial in trials[TRIALS:]:
                    time.sleep(2)
                    append(folder, entries.trial(trial))
                    began = time.monotonic()
                    page.wait_for_selector(f"[data-trial='{trial.id}']", state="attached")
                    print(f"a new result shows in {time.monotonic() - began:.1f} s")
            finally:
                watch.terminate()


if __name__ == "__main__":
    main()
