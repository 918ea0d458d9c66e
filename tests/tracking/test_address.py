import pytest

from msafeopt.report.files import RunLink
from msafeopt.tracking.address import Address


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_store_is_the_studys_else_the_environments_else_the_default(tmp_path, monkeypatch):
    default = Address.choose(tmp_path, None)
    assert (default.file, default.ui_command) == (tmp_path / "mlflow.db", "mlflow ui")
    monkeypatch.setenv("MLFLOW_TRACKING_URI", "http://localhost:1")
    assert Address.choose(tmp_path, None).ui_command == "http://localhost:1"
    beside = Address.choose(tmp_path, "sqlite:///own.db", tmp_path / "my lab")
    assert (
        beside.ui_command == f"mlflow ui --backend-store-uri 'sqlite:///{tmp_path}/my lab/own.db'"
    )


def test_a_study_continued_from_another_folder_keeps_its_store_while_that_exists(tmp_path):
    first = tmp_path / "first.db"
    RunLink("study", f"sqlite:///{first}", "run", "1").write(tmp_path)
    assert Address.choose(tmp_path, None).file == tmp_path / "mlflow.db"
    first.touch()
    assert Address.choose(tmp_path, None).file == first
    assert Address.choose(tmp_path, "sqlite:///first.db").file == first


def test_a_password_that_the_journal_hid_comes_from_the_environment(tmp_path, monkeypatch):
    hidden = "http://ann:***@localhost:1"
    assert "MLFLOW_TRACKING_PASSWORD" not in Address.choose(tmp_path, hidden).environment()
    monkeypatch.setenv("MLFLOW_TRACKING_URI", "http://ann:s%40fe@localhost:1")
    assert Address.choose(tmp_path, hidden).environment()["MLFLOW_TRACKING_PASSWORD"] == "s@fe"


@pytest.mark.parametrize("password", ["hunter2", "hunter2/#@!", "hunter2%40x"])
@pytest.mark.parametrize("scheme", ["https", "postgresql+psycopg2"])
def test_no_form_of_an_address_shows_its_password(scheme, password):
    address = Address(f"{scheme}://ann:{password}@localhost:1/db")
    quoted = address.hide(f"cannot reach {address.uri}: bad password {password}")
    shown = [repr(address), address.public, address.ui_command, quoted]
    assert not [text for text in shown if "hunter2" in text]
    assert address.public.endswith("localhost:1/db")
