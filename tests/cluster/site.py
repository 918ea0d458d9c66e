"""A Ray cluster that the scripts in deploy/ start, each node on a host of its own."""

import secrets
import subprocess
from pathlib import Path

from tests.cluster.hosts import Host
from tests.launch.lab import until

DEPLOY = Path(__file__).parents[2] / "deploy"
ADDRESSES = {"head": "192.0.2.1", "north": "192.0.2.2", "south": "192.0.2.3"}
RAY = f"{ADDRESSES['head']}:6379"
MLFLOW = f"http://{ADDRESSES['head']}:5000"


class Cluster:
    def __init__(self, root):
        self.root, self.hosts, self.token = root, {}, secrets.token_hex(16)

    def add(self, name):
        self.hosts[name] = host = Host(name, self.root)
        host.environment |= {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": self.token}
        host.set_memory_in_use(0.1)
        if name == "head":
            host.shell("ip link add name lan type bridge")
        else:
            ends = ["name", name, "netns", str(self.hosts["head"].pid), "type", "veth"]
            peer = ["peer", "name", "lan", "netns", str(host.pid)]
            subprocess.run(["ip", "link", "add", *ends, *peer], check=True)
            self.hosts["head"].shell('ip link set dev "$1" master lan up', name)
        host.shell('ip address add "$1/24" dev lan; ip link set lan up', ADDRESSES[name])
        return host

    def start_head(self, *, mlflow=False):
        head = self.add("head")
        if mlflow:
            self._start_mlflow(head)
        # Ray would take a quarter of a minute to miss a node.
        head.environment["RAY_health_check_period_ms"] = "500"
        self._start_ray(head, "start-head.sh", "--num-cpus=0")
        until(lambda: "127.0.0.1:8265" in head.listeners())
        return head

    def _start_mlflow(self, head):
        head.environment["MLFLOW_TRACKING_URI"] = MLFLOW
        allowed = f"--allowed-hosts={ADDRESSES['head']}:5000"
        store = ["sqlite:///store.db", "artifacts"]
        head.start(DEPLOY / "start-mlflow.sh", *store, "--host=0.0.0.0", allowed)

    def start_node(self, name, hidden, *options):
        node = self.add(name)
        for folder in hidden:
            node.run("mount", "-t", "tmpfs", "tmpfs", folder)
        (node.home / "tmp").mkdir()
        node.environment |= {"TMPDIR": str(node.home / "tmp"), "RAY_TMPDIR": "/tmp"}
        self._start_ray(node, "start-node.sh", RAY, *options)
        return node

    def _start_ray(self, host, script, *options, tries=3):
        """A raylet gives its agent a fixed 15 s to start, which a busy machine can miss."""
        own = [f"--node-ip-address={ADDRESSES[host.name]}", "--object-store-memory=100000000"]
        process, log = host.start(DEPLOY / script, *options, *own), host.home / f"{script}.log"
        until(lambda: process.poll() is not None or "Ray runtime started" in log.read_text())
        if process.poll() is not None:
            assert tries > 1, log.read_text()
            assert "timed out during startup" in log.read_text(), log.read_text()
            log.unlink()
            self._start_ray(host, script, *options, tries=tries - 1)

    def kill(self):
        for host in self.hosts.values():
            host.kill()
