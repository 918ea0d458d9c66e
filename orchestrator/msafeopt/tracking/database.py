"""Making sure that MLflow can open a database without changing anyone's schema.

MLflow migrates any database that lacks one of its tables, and asks nobody. The older MLflow that
owns such a store can then no longer open it.
"""

import shlex
import tempfile
from pathlib import Path

import sqlalchemy
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from filelock import FileLock
from mlflow import MlflowClient
from mlflow.store import db_migrations
from mlflow.store.db.utils import create_sqlalchemy_engine

from msafeopt.errors import InputError
from msafeopt.tracking.address import Address


def create(file: Path) -> None:
    """Make a store under another name, then move it into place, unless there is one.

    MLflow's migrations take seconds. A store on which they were cut short, or were run by two
    studies at once, is of no use to anyone again.
    """
    if file.exists():
        return
    file.parent.mkdir(parents=True, exist_ok=True)
    lock = file.with_name(f".{file.name}.lock")
    with FileLock(lock):
        if not file.exists():
            with tempfile.TemporaryDirectory(prefix="msafeopt-store-") as scratch:
                made = Path(scratch, file.name)
                MlflowClient(Address.of_file(made).uri)
                draft = file.with_name(f".{file.name}.draft")
                draft.write_bytes(made.read_bytes())
            # `mlflow ui` makes a store too, and knows nothing of this lock.
            if not file.exists():
                draft.replace(file)
            draft.unlink(missing_ok=True)
        lock.unlink(missing_ok=True)


def check_schema(address: Address) -> None:
    """Raises InputError unless the database is empty, or has this MLflow's schema."""
    engine = create_sqlalchemy_engine(address.uri)  # type: ignore[no-untyped-call]
    try:
        with engine.connect() as connection:
            revision = MigrationContext.configure(connection).get_current_revision()
            tables = set(sqlalchemy.inspect(connection).get_table_names()) - {"alembic_version"}
    finally:
        engine.dispose()
    migrations = ScriptDirectory(db_migrations.__path__[0])
    if not tables or revision == migrations.get_current_head():
        return
    another = "name another store with `msafeopt sync DIR --uri sqlite:///other.db`"
    if not {"experiments", "runs"} <= tables:
        raise InputError(f"its tables are not MLflow's, and were left as they are; {another}")
    if revision and revision not in {step.revision for step in migrations.walk_revisions()}:
        raise InputError(
            "a newer MLflow made this store, and it was left as it is. Upgrade MLflow here, "
            f"or {another}"
        )
    raise InputError(
        "an older MLflow made this store, and it was left as it is. Back it up and run "
        f"`mlflow db upgrade {shlex.quote(address.public)}`, after which that MLflow cannot open "
        f"it, or {another}"
    )
