"""A run's tags: where its result came from, what it is, and how the study ended."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from msafeopt.journal import SIMULATOR, History
from msafeopt.report.files import RunLink
from msafeopt.study import Study
from msafeopt.study.settings import SIMULATOR_NOTICE
from msafeopt.tracking.address import Address
from msafeopt.tracking.metrics import flatten

_NOTE = "mlflow.note.content"
"""MLflow shows it as the description on a run's page."""

_SOURCE = {
    "user": "mlflow.user",
    "source": "mlflow.source.name",
    "commit": "mlflow.source.git.commit",
    "branch": "mlflow.source.git.branch",
    "version": "msafeopt.version",
}


def source(history: History) -> dict[str, str]:
    """Of the last start. A study may have been continued from other commits, which are listed."""
    if not history.provenance:
        return {}
    commits = (
        each["commit"] + "-dirty" * each["dirty"] for each in history.provenance if "commit" in each
    )
    return {tag: history.provenance[-1].get(key, "") for key, tag in _SOURCE.items()} | {
        "mlflow.source.type": "LOCAL",
        "msafeopt.commits": " ".join(dict.fromkeys(commits)),
    }


def simulator(history: History, store: Address, present: Mapping[str, str]) -> dict[str, str]:
    """That this is a simulator's study, and links to the runs of its prior and simulator."""
    tags, notes = {}, []
    if history.study.safety.simulator:
        tags["msafeopt.simulator"] = "true"
        notes.append(SIMULATOR_NOTICE)
    priors = history.provenance[0].get("priors", []) if history.provenance else []
    if own := RunLink.read(folder := history.folder / SIMULATOR):
        priors = [*priors, {"folder": folder, "study_id": own.study_id}]
    for number, prior in enumerate(priors, 1):
        key = "msafeopt.prior" + f".{number}" * (number > 1)
        tags[f"{key}.study_id"] = prior["study_id"]
        link = RunLink.read(Path(prior["folder"]))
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


def remarks(history: History, renamed: Mapping[str, str]) -> dict[str, str]:
    """`renamed` has the user's name behind each metric that could not keep it."""
    why = history.error or (history.stop.message if history.stop else "")
    tags = {"msafeopt.stop": why, "msafeopt.warnings": "\n".join(history.warnings)}
    if renamed:
        tags["msafeopt.renamed"] = json.dumps(renamed, ensure_ascii=False)
    return tags


def recommendation(study: Study, summary: Mapping[str, Any]) -> dict[str, str]:
    """The best setting. The tags are empty if there is none, which clears earlier ones."""
    best, gain = summary["best"] or {}, summary.get("improvement") or {}
    estimate = best.get("estimate") or {}
    facts = _under(
        "msafeopt.best",
        trial=best.get("id"),
        estimate=estimate.get("mean"),
        lower=estimate.get("lower"),
        upper=estimate.get("upper"),
        measurements=best.get("measurements"),
        gain=gain.get("amount"),
        margins=summary.get("margins_note") if study.loops else None,
    )
    return facts | flatten({"best": best.get("params") or dict.fromkeys(study.parameters, "")})


def verification(history: History, summary: Mapping[str, Any]) -> dict[str, str]:
    """Whether the recommendation is verified, and the latest verification's figures."""
    if not history.verifications:
        return {}
    latest, standing = history.verifications[-1], summary.get("verification") or {}
    gain = latest.improvements[0] if latest.improvements else {}
    interval = {end: gain.get(end) for end in ("lower", "upper")}
    return {
        "msafeopt.best.verified": "true" if standing.get("verified") else "false",
        "msafeopt.verification": latest.verdict,
    } | _under("msafeopt.verification", reason=latest.reason, gain=gain.get("amount"), **interval)


def _under(prefix: str, **facts: Any) -> dict[str, str]:
    return {f"{prefix}.{key}": "" if fact is None else str(fact) for key, fact in facts.items()}
