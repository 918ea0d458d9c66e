"""What each worker reserves, and why it may have to wait for it."""

from dataclasses import dataclass
from typing import Any

import ray

from msafeopt.study import Study


def living_nodes() -> dict[str, dict[str, float]]:
    """Each node's resources, by its id."""
    nodes = ray.nodes()  # type: ignore[no-untyped-call]
    return {node["NodeID"]: node["Resources"] for node in nodes if node["Alive"]}


@dataclass(frozen=True)
class Needs:
    amounts: dict[str, float]
    """By Ray's name for the resource."""
    embedded: bool = False

    @classmethod
    def of(cls, study: Study, *, embedded: bool) -> "Needs":
        cluster = study.cluster
        # On their own machine, users mean the number of workers that they ask for.
        cpus = cluster.cpus if cluster.cpus is not None else 0 if embedded else 1
        amounts = {"CPU": cpus, "GPU": cluster.gpus, **cluster.resources}
        return cls({name: amount for name, amount in amounts.items() if amount}, embedded)

    def __str__(self) -> str:
        return ", ".join(f"{name}: {amount:g}" for name, amount in self.amounts.items())

    @property
    def cpus(self) -> float:
        return self.amounts.get("CPU", 0)

    def options(self) -> dict[str, Any]:
        named = dict(self.amounts)
        return {
            "num_cpus": named.pop("CPU", 0),
            "num_gpus": named.pop("GPU", 0),
            "resources": named,
            **self.priority(),
        }

    def priority(self) -> dict[str, Any]:
        """Options that keep Ray from lowering a process's priority, which only root could undo."""
        # Our own Ray is told once. A runtime environment would keep it from using spare processes.
        return {} if self.embedded else {"runtime_env": {"env_vars": {"RAY_worker_niceness": "0"}}}

    def impossible(self) -> str | None:
        """What no node of the cluster has, even when it is idle."""
        nodes = living_nodes().values()
        if any(not self._lacking(node) for node in nodes):
            return None
        missing = [name for name in self.amounts if all(name in self._lacking(n) for n in nodes)]
        if not missing:
            return f"no one node has all of {self}"
        return f"no node has {Needs({name: self.amounts[name] for name in missing})}"

    def shortage(self, workers: int) -> str | None:
        """Why the cluster cannot hold that many workers, even when it is idle."""
        if not self.amounts:
            return None
        room = sum(
            min(int(node.get(name, 0) / amount + 1e-9) for name, amount in self.amounts.items())
            for node in living_nodes().values()
        )
        if room >= workers:
            return None
        why = self.impossible() or f"each needs {self}, and the cluster has room for {room}"
        return f"{workers - room} of {workers} workers are waiting: {why}"

    def taken(self) -> list[str]:
        """The resources of which too little is free now for another worker."""
        return self._lacking(ray.available_resources())

    def _lacking(self, has: dict[str, float]) -> list[str]:
        return [name for name, amount in self.amounts.items() if has.get(name, 0) < amount]
