"""What a study asks of a log file."""

from msafeopt.study.schema import Study
from msafeopt_workers.evaluators.kinds import ROS2


def names_in_logs(study: Study) -> dict[str, str]:
    """What a log calls the study's series and settings. A ROS 2 study has said so already."""
    names = {}
    if study.evaluator and study.evaluator.builtin == ROS2:
        options = study.evaluator.options
        own, signals = (options.get(key) for key in ("names", "signals"))
        node = "/" + str(options.get("node")).lstrip("/")
        for name in study.parameters:
            names[name] = f"{node}.{own.get(name, name) if isinstance(own, dict) else name}"
        if isinstance(signals, dict):
            names |= {name: str(signal).strip() for name, signal in signals.items()}
    return names | study.log_names


def settings_in_logs(study: Study) -> list[str]:
    return list(dict.fromkeys([*study.parameters, *study.readbacks.values()]))
