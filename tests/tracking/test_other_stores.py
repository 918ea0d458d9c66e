"""Stores that are somebody else's, or in an odd place."""

import shlex
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
import sqlalchemy
from alembic import command
from mlflow import MlflowClient
from mlflow.store.db.utils import _get_alembic_config
from mlflow.store.tracking.dbmodels.initial_models import Base as FirstTables
from tests.made_up import servo, servo_trials, write

from msafeopt.cli import main
from msafeopt.errors import InputError
from msafeopt.tracking import Follower, database, sync
from msafeopt.tracking.address import Address

SCHEMA_OF_MLFLOW_2_22 = "0584bdc529eb"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write(tmp_path / "servo", servo(), servo_trials(servo(), 2))


def test_an_older_mlflows_store_is_left_as_it_is_and_sync_takes_another(folder, uri, client):
    old = f"sqlite:///{Path.cwd()}/mlflow.db"
    FirstTables.metadata.create_all(sqlalchemy.create_engine(old))
    command.upgrade(_get_alembic_config(old), SCHEMA_OF_MLFLOW_2_22)
    before = Path("mlflow.db").read_bytes()

    result = Follower(folder).finish()
    assert not result.caught_up
    for words in (f"`mlflow db upgrade {old}`", "--uri", "`msafeopt sync servo` fills the gap"):
        assert words in result.message
    with pytest.raises(SystemExit, match="0"):
        main(["sync", "servo", "--uri", uri])
    assert client.get_run(Follower(folder).finish().run_id).info.status == "FINISHED"
    assert Path("mlflow.db").read_bytes() == before


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ("update alembic_version set version_num = 'later'", "a newer MLflow"),
        ("drop table alembic_version; drop table runs", "not MLflow's"),
    ],
)
def test_no_other_schema_is_changed_either(first_runs, tmp_path, change, words):
    file = shutil.copy(first_runs[0] / "mlflow.db", tmp_path)
    with closing(sqlite3.connect(file)) as store:
        store.executescript(change)
    before = Path(file).read_bytes()
    with pytest.raises(InputError, match=words):
        database.check_schema(Address.of_file(file))
    assert Path(file).read_bytes() == before


def test_the_default_store_lands_in_a_folder_of_any_name(folder, monkeypatch):
    home = Path("odd", "50%20 off? #é").absolute()
    (home / "mlruns" / "0").mkdir(parents=True)
    (home / "mlruns" / "0" / "meta.yaml").touch()  # A store that a bare `mlflow ui` would open.
    monkeypatch.chdir(home)
    result = Follower(folder).finish()
    assert result.caught_up, result.message
    assert list(home.parent.iterdir()) == [home]
    assert {path.name for path in home.iterdir()} == {"mlflow.db", "mlruns", "mlartifacts"}
    assert list(home.glob(f"mlartifacts/{result.run_id}/artifacts/study.yaml"))

    monkeypatch.chdir(folder)
    *_, option, store = shlex.split(result.ui_command)
    assert option == "--backend-store-uri"
    assert MlflowClient(store).get_run(result.run_id).info.status == "FINISHED"
    assert Address.choose(folder, None).file == home / "mlflow.db"


def test_databricks_gets_an_experiment_in_the_users_folder_and_a_link_of_its_own(
    folder, gate, client, monkeypatch
):
    """The workspace is a real MLflow server, behind a gate that says who is asking."""
    gate.own_answers["/api/2.0/preview/scim/v2/Me"] = b'{"userName": "user@example.com"}'
    monkeypatch.setenv("DATABRICKS_HOST", gate.uri)
    monkeypatch.setenv("DATABRICKS_TOKEN", "made-up")
    home = client.create_experiment("/Users/user@example.com/servo", Path.cwd().as_uri())
    result = sync(folder, "databricks")
    assert client.get_run(result.run_id).info.experiment_id == home
    assert result.ui_command == gate.uri
    assert result.page == f"{gate.uri}/ml/experiments/{home}/runs/{result.run_id}"
