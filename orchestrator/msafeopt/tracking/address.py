"""Which MLflow store a folder goes to, and how to name it without its secrets."""

import os
import shlex
import sys
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote

from msafeopt.redact import HIDDEN, redact
from msafeopt.report.files import RunLink

EXPERIMENT, RUN = "MLFLOW_EXPERIMENT_ID", "MLFLOW_RUN_ID"
"""The variables that give the follower its caller's experiment and active run."""
_SQLITE = "sqlite:///"
_DEFAULT_FILE = "mlflow.db"
_DATABASES = ("sqlite", "postgresql", "mysql", "mssql")


@dataclass(frozen=True)
class Address:
    uri: str = field(repr=False)
    """May hold a password: show `public` instead."""

    @classmethod
    def choose(
        cls,
        folder: Path,
        configured: str | None,
        base: Path | None = None,
        callers: str | None = None,
    ) -> "Address":
        """The study's store, else the caller's, else the run's last, else the default.

        A relative path in `configured` starts at `base`, the study file's folder. A journal
        holds neither that folder nor a password, so there the next choice stands in.
        """
        link = RunLink.read(folder)
        last = cls(link.store) if link else None
        if last and last.file and not last.file.exists():
            last = None
        callers = callers or os.environ.get("MLFLOW_TRACKING_URI")
        if not configured:
            return cls.from_here(callers or (last.uri if last else None))
        address = cls(configured)
        if HIDDEN in configured and callers:
            address = cls(callers)
        elif base is None and last and address.file and not address.file.is_absolute():
            address = last
        return address._from(base or Path.cwd())

    @classmethod
    def from_here(cls, uri: str | None = None) -> "Address":
        """As MLflow would read it in the working directory. Without `uri`, the default store."""
        return cls(uri or _SQLITE + _DEFAULT_FILE)._from(Path.cwd())

    @classmethod
    def of_file(cls, file: Path) -> "Address":
        if "%" not in str(file) and "?" not in str(file):
            return cls(f"{_SQLITE}{file}")
        # How these are escaped depends on SQLAlchemy's version. It is slow to import.
        from sqlalchemy.engine import URL

        return cls(URL.create("sqlite", database=str(file)).render_as_string())

    def _from(self, base: Path) -> "Address":
        if self.file is None:
            return self
        _, mark, options = self.uri.partition("?")
        return Address(f"{self.of_file(base / self.file).uri}{mark}{options}")

    @property
    def file(self) -> Path | None:
        """The database, if this is an embedded store."""
        if not self.uri.startswith(_SQLITE):
            return None
        if "%" not in self.uri:
            return Path(self.uri.removeprefix(_SQLITE).partition("?")[0])
        from sqlalchemy.engine import make_url

        return Path(make_url(self.uri).database or "")

    @property
    def artifacts(self) -> Path | None:
        """Where an embedded store keeps files: beside it, but not in a store of plain files."""
        if self.file is None:
            return None
        folder = self.file.parent
        return folder / ("mlartifacts" if _has_file_store(folder) else "mlruns")

    @property
    def is_database(self) -> bool:
        return self.uri.partition(":")[0].partition("+")[0] in _DATABASES

    @property
    def is_databricks(self) -> bool:
        return self.uri.partition(":")[0] == "databricks"

    @property
    def is_server(self) -> bool:
        return self.uri.lower().startswith(("http://", "https://"))

    @property
    def is_local(self) -> bool:
        return self.uri.startswith(("sqlite:", "file:", "/", "."))

    @property
    def public(self) -> str:
        if self.file:
            return self.uri
        return redact(self._without_login() if self.is_server else self.uri)

    @property
    def ui_command(self) -> str | None:
        """What opens MLflow on this store: a command, or a server's address."""
        if self.is_databricks:
            return None  # Only its login knows the workspace's address.
        if self.is_server:
            return self.public
        # Told nothing, `mlflow ui` would prefer either of these to the default store.
        rival = _has_file_store(Path.cwd()) or "MLFLOW_BACKEND_STORE_URI" in os.environ
        if self == self.from_here() and not rival:
            return "mlflow ui"
        return f"mlflow ui --backend-store-uri {shlex.quote(self.public)}"

    def page(self, link: RunLink, workspace: str | None = None) -> str | None:
        """The run's curves: in a Databricks workspace, on the server, or under `mlflow ui`."""
        run = f"experiments/{link.experiment_id}/runs/{link.run_id}"
        if self.is_databricks:
            return workspace and f"{workspace}/ml/{run}"
        site = self.public.rstrip("/") if self.is_server else "http://127.0.0.1:5000"
        return f"{site}/#/{run}/model-metrics?workflowType=machine_learning"

    def environment(self) -> dict[str, str]:
        """The store as MLflow reads it. A server's login is kept out of its error messages."""
        user, password = self._login()
        if not (self.is_server and password):
            return {"MLFLOW_TRACKING_URI": self.uri}
        login = {"MLFLOW_TRACKING_USERNAME": unquote(user)}
        if password != HIDDEN:
            login["MLFLOW_TRACKING_PASSWORD"] = unquote(password)
        return {"MLFLOW_TRACKING_URI": self._without_login(), **login}

    def hide(self, text: str) -> str:
        """`text` without this address's secrets, in whatever form a library quoted them."""
        text = redact(text.replace(self.uri, self.public))
        user, password = self._login()
        secret = password or user
        secrets = [secret, unquote(secret)]
        secrets += [os.environ.get(f"MLFLOW_TRACKING_{key}", "") for key in ("PASSWORD", "TOKEN")]
        for known in filter(None, secrets):
            text = text.replace(known, HIDDEN)
        return text

    def _login(self) -> tuple[str, str]:
        if self.file:
            return "", ""
        # Up to the last @, since people paste passwords without escaping their / # or @.
        user, _, password = self.uri.partition("://")[2].rpartition("@")[0].partition(":")
        return user, password

    def _without_login(self) -> str:
        scheme, mark, rest = self.uri.partition("://")
        return scheme + mark + rest.rpartition("@")[2]


def _has_file_store(folder: Path) -> bool:
    """Whether an MLflow keeps its runs there as plain files, as MLflow 2 does by default."""
    return any(folder.glob("mlruns/*/meta.yaml"))


def where_caller_logs() -> tuple[str | None, dict[str, str]]:
    """Its store, if it has chosen one or is using one; and those variables, for that store only.

    Call it in the caller's thread: each thread has an active run of its own.
    """
    # `set_tracking_uri` and `set_experiment` keep these two up to date.
    uri, experiment = os.environ.get("MLFLOW_TRACKING_URI"), os.environ.get(EXPERIMENT, "")
    # A program that has not imported MLflow has no active run, and is spared the import.
    mlflow = sys.modules.get("mlflow")
    if mlflow and (run := mlflow.active_run()):
        return mlflow.get_tracking_uri(), {EXPERIMENT: run.info.experiment_id, RUN: run.info.run_id}
    uri = mlflow.get_tracking_uri() if mlflow and experiment else uri
    return uri, {EXPERIMENT: experiment, RUN: ""}
