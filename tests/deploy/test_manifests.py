"""What can be checked of the image, Compose and Kubernetes without their engines."""

import os
import re
import shutil
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import kubernetes_validate
import pytest
import yaml

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
MANUAL = ROOT / "docs" / "deploy.md"
SECRETS = {"RAY_AUTH_TOKEN": "made-up-token", "POSTGRES_PASSWORD": "made-up-password"}
KUBERNETES = "1.34"


def passes(tool, *arguments):
    command = [Path(sys.executable).parent / tool, *arguments]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


@pytest.fixture(scope="module")
def compose(tmp_path_factory):
    """Runs `compose config` with the given secrets and no others."""
    for command in (["docker", "compose"], ["docker-compose"]):
        found = shutil.which(command[0])
        if found and subprocess.run([*command, "version"], capture_output=True).returncode == 0:
            break
    else:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Docker Compose is not installed")
    environment = {name: value for name, value in os.environ.items() if name not in SECRETS}
    empty = tmp_path_factory.mktemp("compose") / "empty.env"
    empty.touch()
    command += ["--env-file", empty, "--file", DEPLOY / "compose.yaml", "config"]
    return lambda secrets: subprocess.run(
        command, env=environment | secrets, capture_output=True, text=True
    )


@pytest.fixture(scope="module")
def kubernetes():
    """The volume's claim, the job's spec, and its pod templates."""
    claim, job = yaml.safe_load_all((DEPLOY / "rayjob.yaml").read_text())
    cluster = job["spec"]["rayClusterSpec"]
    groups = [cluster["headGroupSpec"], *cluster["workerGroupSpecs"]]
    pods = [*(group["template"] for group in groups), job["spec"]["submitterPodTemplate"]]
    return claim, job["spec"], pods


def test_the_dockerfile_passes_hadolint():
    passes("hadolint", "deploy/Dockerfile")


def test_the_scripts_pass_shellcheck():
    passes("shellcheck", "--external-sources", *DEPLOY.glob("*.sh"))


def test_the_compose_file_follows_the_compose_specification():
    passes("check-jsonschema", "--builtin-schema", "vendor.compose-spec", "deploy/compose.yaml")


def test_neither_image_is_root_and_they_copy_only_what_is_there_and_let_in():
    text = (DEPLOY / "Dockerfile").read_text().replace("\\\n", "")
    assert re.findall(r"^USER (.*)", text, re.MULTILINE) == ["1000:1000"] * 2
    patterns = (DEPLOY / "Dockerfile.dockerignore").read_text().splitlines()
    let_in = {path for line in patterns if line[0] == "!" for path in ROOT.glob(line[1:])}
    copies = re.findall(r"^COPY (.*)", text, re.MULTILINE)
    assert {ROOT / source for copy in copies for source in copy.split()[:-1]} <= let_in


def test_compose_publishes_ports_on_loopback_only_and_keeps_secrets_out_of_commands(compose):
    result = compose(SECRETS)
    assert result.returncode == 0, result.stderr
    services = yaml.safe_load(result.stdout)["services"]
    ports = [port for service in services.values() for port in service.get("ports", [])]
    hosts = [port["host_ip"] if isinstance(port, dict) else port.split(":")[0] for port in ports]
    assert hosts == ["127.0.0.1", "127.0.0.1"]
    for name in ("head", "worker", "mlflow"):
        assert os.access(DEPLOY / services[name]["command"][0], os.X_OK)
        assert "made-up" not in str(services[name]["command"])
        assert services[name]["build"].get("target") == ("worker" if name == "worker" else None)


@pytest.mark.parametrize("missing", SECRETS)
def test_compose_has_no_default_for_a_secret(compose, missing):
    result = compose({name: value for name, value in SECRETS.items() if name != missing})
    assert result.returncode != 0
    assert "set it to a secret" in result.stderr


def test_the_claim_and_every_pod_follow_the_kubernetes_schema(kubernetes):
    claim, _, pods = kubernetes
    kubernetes_validate.validate(claim, KUBERNETES, strict=True)
    for pod in pods:
        kubernetes_validate.validate(
            {"apiVersion": "v1", "kind": "Pod", **pod}, KUBERNETES, strict=True
        )


def test_every_pod_runs_as_a_user_with_the_token_from_a_secret(kubernetes):
    _, job, pods = kubernetes
    assert job["rayClusterSpec"]["headGroupSpec"]["serviceType"] == "ClusterIP"
    assert job["rayClusterSpec"]["rayVersion"].split(".")[:2] == version("ray").split(".")[:2]
    for pod in pods:
        assert pod["spec"]["securityContext"]["runAsNonRoot"]
        assert "RAY_AUTH" not in str(pod), "the operator would not know of this token"
    assert job["rayClusterSpec"]["authOptions"] == {"mode": "token", "secretName": "msafeopt-token"}
    assert "generic msafeopt-token --from-literal=auth_token=" in MANUAL.read_text()


def test_no_scheduler_starts_a_study_again_or_ends_it_with_one_node(kubernetes):
    _, job, _ = kubernetes
    assert job["backoffLimit"] == 0
    # The submitter only follows the logs. If it may not be retried, its loss deletes the cluster.
    assert "submitterConfig" not in job
    # Slurm reads no directive after the first command.
    header = re.split(r"^[^#\n]", (DEPLOY / "slurm.sh").read_text(), flags=re.MULTILINE)[0]
    assert {"#SBATCH --no-kill", "#SBATCH --no-requeue"} <= set(header.splitlines())


def test_the_jobs_journal_is_on_the_persistent_volume(kubernetes):
    claim, job, (head, *_) = kubernetes
    (volume,) = (v for v in head["spec"]["volumes"] if "persistentVolumeClaim" in v)
    assert volume["persistentVolumeClaim"]["claimName"] == claim["metadata"]["name"]
    mounts = {m["name"]: m["mountPath"] for m in head["spec"]["containers"][0]["volumeMounts"]}
    assert f"--out {mounts[volume['name']]}/" in job["entrypoint"]
