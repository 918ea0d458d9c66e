"""Where a result came from: who ran which code, and which simulator's study guided it."""

from collections.abc import Mapping
from pathlib import Path

from msafeopt.journal import SIMULATOR, History
from msafeopt.report.files import Link
from msafeopt.study.settings import SIMULATOR_NOTICE
from msafeopt.tracking.address import Address

_NOTE = "mlflow.note.content"
"""MLflow shows it as the description on a run's page."""

_TAGS = {
    "user": "mlflow.user",
    "source": "mlflow.source.name",
    "commit": "mlflow.source.git.commit",
    "branch": "mlflow.source.git.branch",
    "version": "msafeopt.version",
}


def source_tags(history: History) -> dict[str, str]:
    """Of the last start. A study may have been continued from other commits, which are listed."""
    if not history.provenance:
        return {}
    commits = (
        each["commit"] + "-dirty" * each["dirty"] for each in history.provenance if "commit" in each
    )
    return {tag: history.provenance[-1].get(key, "") for key, tag in _TAGS.items()} | {
        "mlflow.source.type": "LOCAL",
        "msafeopt.commits": " ".join(dict.fromkeys(commits)),
    }


def simulator_tags(history: History, store: Address, present: Mapping[str, str]) -> dict[str, str]:
    """That this is a simulator's study, and links to the runs of its prior and simulator."""
    tags, notes = {}, []
    if history.study.safety.simulator:
        tags["msafeopt.simulator"] = "true"
        notes.append(SIMULATOR_NOTICE)
    priors = history.provenance[0].get("priors", []) if history.provenance else []
    if own := Link.read(folder := history.folder / SIMULATOR):
        priors = [*priors, {"folder": folder, "study_id": own.study_id}]
    for number, prior in enumerate(priors, 1):
        key = "msafeopt.prior" + f".{number}" * (number > 1)
        tags[f"{key}.study_id"] = prior["study_id"]
        link = Link.read(Path(prior["folder"]))
        if link is None or link.study_id != prior["study_id"]:
            continue
        tags |= {f"{key}.run_id": link.run_id, f"{key}.store": link.store}
        # Within one store the link must work under whatever address its pages are opened.
        here = f"#/experiments/{link.experiment_id}/runs/{link.run_id}"
        if page := here if link.store == store.public else Address(link.store).page(link):
            notes.append(f"Guided by the [run of its prior]({page}).")
    if notes and present.get(_NOTE, "") in ("", SIMULATOR_NOTICE):  # Else it may be the user's.
        tags[_NOTE] = "\n\n".join(notes)
    return tags
