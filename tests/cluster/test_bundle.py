import os
import shutil
import sys
from types import SimpleNamespace

import pytest

from msafeopt.cluster import bundle
from msafeopt_workers import EvaluatorError, EvaluatorSpec

pytestmark = pytest.mark.usefixtures("shared_ray")


def write(root, *names):
    for name in names:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(name)


def files(root):
    return {str(path.relative_to(root)) for path in root.rglob("*") if path.is_file()}


def test_an_evaluators_files_travel_and_results_and_environments_do_not(tmp_path):
    folder = tmp_path / "study"
    wanted = {"study/rig", "study/.gitignore", "study/data/é 1.csv", "lib/servo.py"}
    write(tmp_path, *wanted, "other/secret.txt", "elsewhere.bin")
    write(folder, ".git/HEAD", "env/pyvenv.cfg", "runs/a/journal.jsonl", "mlflow.db", "raw/1.mp4")
    (folder / ".gitignore").write_text("data\n")
    (folder / "rig").chmod(0o755)
    (folder / "link.bin").symlink_to(tmp_path / "elsewhere.bin")
    (folder / "data" / "loop").symlink_to(folder)
    os.mkfifo(folder / "pipe")

    packed = bundle.pack(EvaluatorSpec(python="../lib/servo.py:run", folder=folder), ["*.mp4"])
    assert packed.is_in_place()
    (folder / "rig").write_text("another version")
    assert not packed.is_in_place()

    copy = packed.unpack()
    assert files(copy.root) == wanted | {"study/link.bin"}
    assert (copy.folder / "link.bin").read_text() == "elsewhere.bin"
    assert os.access(copy.folder / "rig", os.X_OK)
    assert copy.remove() is None
    assert not copy.root.exists()


def test_what_an_evaluator_wrote_on_a_node_is_kept_and_named(tmp_path):
    write(tmp_path, "rig.py", "notes.txt")
    copy = bundle.pack(EvaluatorSpec(python="rig.py:run", folder=tmp_path), []).unpack()
    write(copy.folder, "trace.csv")
    (copy.folder / "notes.txt").write_text("edited by the evaluator")
    assert str(copy.folder) in copy.remove()
    assert files(copy.root) == {"trace.csv", "notes.txt"}
    shutil.rmtree(copy.root)


def test_of_a_scripts_folder_that_is_too_large_only_the_modules_travel(tmp_path, monkeypatch):
    script = SimpleNamespace(__file__=str(tmp_path / "tune.py"), __spec__=None)
    monkeypatch.setitem(sys.modules, "__main__", script)
    modules = {"tune.py", "drive.py", "lab/__init__.py", "lab/arm/joints.py"}
    write(tmp_path, *modules, "gains.csv", "lab/photo.png")
    assert bundle.pack_script_folder([]).stamps.keys() == files(tmp_path)
    monkeypatch.setattr(bundle, "MAX_FILES", 4)
    assert bundle.pack_script_folder([]).stamps.keys() == modules
    monkeypatch.setattr(bundle, "MAX_FILES", 3)
    assert bundle.pack_script_folder([]) is None


def test_a_folder_over_the_limit_is_refused_only_by_a_node_that_lacks_it(tmp_path):
    with (tmp_path / "huge").open("wb") as file:
        file.truncate(bundle.MAX_BYTES + 1)
    packed = bundle.pack(EvaluatorSpec(command=("./rig",), folder=tmp_path), [])
    assert packed.is_in_place()
    with pytest.raises(EvaluatorError, match=r"cluster\.exclude"):
        packed.unpack()
