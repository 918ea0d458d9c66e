import re

import pytest
from tests.docs.blocks import DOCS
from tests.integrations.hosts import need_xopt


@pytest.mark.usefixtures("shared_ray")
def test_each_example_improves_on_its_start_within_the_limit(tmp_path, monkeypatch):
    need_xopt()
    monkeypatch.chdir(tmp_path)
    page, names, found = (DOCS / "other-tools.md").read_text(), {}, []
    for code in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(code, names)
        if "best" in names:
            found.append(names.pop("best").outputs)
    assert len(found) == 3
    assert all(best["error"] < 1 and best["peak"] <= 1 for best in found)
