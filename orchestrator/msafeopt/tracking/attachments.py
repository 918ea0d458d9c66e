"""The files that are made only to be attached to a run, by name."""

import io
import re
import zipfile
from collections.abc import Mapping
from typing import Any

import numpy as np
import yaml

from msafeopt.journal import History, series


class _Dumper(yaml.SafeDumper):
    """Also quotes text such as `1e-3` or `1,5`, which a study file does not take for text."""


_Dumper.add_implicit_resolver("number", re.compile(r"\W?\.?\d"), None)


def study_files(settings: Mapping[str, Any], text: str | None) -> dict[str, bytes]:
    """The study that ran, with every `--set`; and the user's own file, with its comments."""
    ran = yaml.dump(settings, Dumper=_Dumper, sort_keys=False, allow_unicode=True)
    texts = {"study.yaml": ran, "study-as-written.yaml": text}
    return {name: each.encode(errors="backslashreplace") for name, each in texts.items() if each}


def series_files(history: History, summary: Mapping[str, Any]) -> dict[str, bytes]:
    """The best trial's series and the start's, each under its own name."""
    if not any(trial.series for trial in history.ended):
        return {}
    trials, found = {trial.id: trial for trial in history.trials}, {}
    for role in filter(summary.get, ("best", "start")):
        content = io.BytesIO()
        # `np.savez` cannot take a series that is called `file`.
        with zipfile.ZipFile(content, "w") as archive:
            for name, samples in series.load(history.folder, trials[summary[role]["id"]]).items():
                with archive.open(f"{name}.npy", "w") as member:
                    np.save(member, samples)
        found[f"{role}-series.npz"] = content.getvalue()
    return found
