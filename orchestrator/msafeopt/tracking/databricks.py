"""What differs in a Databricks workspace: experiments are paths, and pages are elsewhere."""

from mlflow.utils.databricks_utils import get_databricks_host_creds
from mlflow.utils.rest_utils import http_request_safe

# MLflow would load it within the first call, whose time is held against the store.
import databricks.sdk  # noqa: F401  # isort: skip

_WHO_AM_I = "/api/2.0/preview/scim/v2/Me"


class Workspace:
    def __init__(self, uri: str) -> None:
        self._login = get_databricks_host_creds(uri)  # type: ignore[no-untyped-call]
        self.site = str(self._login.host).rstrip("/")

    def path(self, experiment: str) -> str:
        """A plain name goes in the user's own folder."""
        if experiment.startswith("/"):
            return experiment
        answer = http_request_safe(self._login, _WHO_AM_I, "GET")  # type: ignore[no-untyped-call]
        return f"/Users/{answer.json()['userName']}/{experiment}"
