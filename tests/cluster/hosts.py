"""Hosts for tests: each has its own network, name, processes and mounts, and no way out."""

import json
import os
import shutil
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

_UNSHARE = ["unshare", "--net", "--uts", "--mount-proc", "--pid", "--fork", "--kill-child"]

# Every packet for any address but loopback's, and every name look-up, is noted and refused.
_WATCH = """
table inet watch {
    set four { type ipv4_addr . inet_service; flags dynamic; }
    set six { type ipv6_addr . inet_service; flags dynamic; }
    chain out {
        type filter hook output priority 0;
        meta l4proto { icmp, icmpv6 } accept
        ip daddr != 127.0.0.0/8 add @four { ip daddr . th dport } reject
        th dport 53 add @four { ip daddr . th dport } reject
        ip6 daddr != ::1 add @six { ip6 daddr . th dport } reject
    }
}
"""


def need_namespaces():
    """Skip the test, with the reason, where hosts cannot be made. In CI that is a failure."""
    tools = ("unshare", "nsenter", "ip", "ss", "nft")
    if missing := [tool for tool in tools if not shutil.which(tool)]:
        why = f"it needs {', '.join(missing)} (from util-linux, iproute2 and nftables)"
    elif (probe := subprocess.run([*_UNSHARE, "true"], capture_output=True, text=True)).returncode:
        why = f"namespaces cannot be made here, as a rule without root: {probe.stderr.strip()}"
    else:
        return
    (pytest.fail if os.environ.get("CI") else pytest.skip)(why)


class Host:
    """All of its processes end when it is killed, or when the test's process ends."""

    def __init__(self, name, root):
        self.name, self.home = name, root / name
        self.home.mkdir(parents=True)
        self._holder = subprocess.Popen(
            [*_UNSHARE, "sh", "-c", "echo; cat; exit"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
        self._holder.stdout.readline()
        self.pid = psutil.Process(self._holder.pid).children()[0].pid
        self._started = []
        # Nothing is inherited: the product has to keep the libraries quiet by itself.
        self.environment = {
            "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}",
            "HOME": str(self.home),
            "OMP_NUM_THREADS": "1",
        }
        if "PYTHONPATH" in os.environ:  # Or the hosts would test another copy of the product.
            self.environment["PYTHONPATH"] = os.environ["PYTHONPATH"]
        (self.home / "hosts").write_text(f"127.0.0.1 localhost {name}\n")
        (self.home / "ray").mkdir()
        self.shell(
            'hostname "$1"; ip link set lo up; mount --bind "$HOME/hosts" /etc/hosts;'
            'mkdir -p /tmp/ray; mount --bind "$HOME/ray" /tmp/ray',
            name,
        )

    def prefix(self, folder=None):
        """What to put before a command to run it on this host."""
        enter = ["nsenter", f"--target={self.pid}", "--net", "--uts", "--mount", "--pid"]
        return [*enter, "env", f"--chdir={folder or self.home}"]

    def run(self, *command, **options):
        options = {"env": self.environment, "timeout": 200, **options}
        done = subprocess.run([*self.prefix(), *command], capture_output=True, text=True, **options)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    def shell(self, script, *arguments):
        return self.run("sh", "-ec", script, "sh", *arguments)

    def start(self, *command):
        with (self.home / f"{Path(command[0]).name}.log").open("ab") as log:
            process = subprocess.Popen(
                [*self.prefix(), *command],
                env=self.environment,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )
        self._started.append(process)
        return process

    def watch_traffic(self, address):
        """Give the host an address and a default route that lead nowhere, and watch both."""
        self.run("nft", "-f", "-", input=_WATCH)
        self.shell(
            "ip link add name out type veth peer name nowhere; ip link set nowhere up;"
            'ip link set out up; ip address add "$1/24" dev out; ip route add default dev out',
            address,
        )

    def attempts(self):
        """Where anything on the host has tried to send a packet, as (address, port)."""
        items = json.loads(self.run("nft", "--json", "list", "table", "inet", "watch"))["nftables"]
        sets = [item["set"] for item in items if "set" in item]
        return {tuple(element["concat"]) for one in sets for element in one.get("elem", [])}

    def listeners(self):
        return {line.split()[4] for line in self.run("ss", "-Hlntu").splitlines()}

    def set_memory_in_use(self, share):
        """What programs on this host read of its memory, as if others had filled that share."""
        file, total = self.home / "meminfo", psutil.virtual_memory().total // 1024
        free = int(total * (1 - share))
        amounts = {"MemTotal": total, "MemFree": free, "MemAvailable": free, "Buffers": 0}
        amounts |= dict.fromkeys(["Cached", "Active", "Inactive", "Shmem"], 0)
        text = "".join(f"{name}: {amount:12} kB\n" for name, amount in amounts.items())
        if not file.exists():
            file.touch()
            self.shell('mount --bind "$1" /proc/meminfo; mount -t tmpfs none /sys/fs/cgroup', file)
        with file.open("r+") as opened:
            opened.write(text)

    def processes(self, program=""):
        """The living processes, besides the host's own, whose program's name starts so."""
        namespace, found = Path(f"/proc/{self.pid}/ns/pid").readlink(), {}
        for process in psutil.process_iter():
            with suppress(OSError, psutil.Error):
                inside = Path(f"/proc/{process.pid}/ns/pid").readlink() == namespace
                words = process.cmdline() if inside and process.pid != self.pid else []
                if words not in ([], ["cat"]) and Path(words[0]).name.startswith(program):
                    found[process] = " ".join(words)
        return found

    def commands(self):
        return list(self.processes().values())

    def kill(self):
        with self._holder:
            self._holder.kill()
        for process in self._started:
            process.wait()
