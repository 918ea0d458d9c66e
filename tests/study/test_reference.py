"""docs/study.md against the schema."""

import re
from pathlib import Path

import pytest
import yaml

from msafeopt import Optimizer, Study
from msafeopt.study import sizes
from msafeopt.study.checks import RESERVED_NAMES
from msafeopt.warm_start import read_past
from msafeopt_workers.sheets.rows import LONGEST_LINE

DOCS = Path(__file__).parents[2] / "docs"
PAGE = (DOCS / "study.md").read_text(encoding="utf-8")
EXAMPLES = re.findall(r"```yaml\n(.*?)```", PAGE, re.DOTALL)
SCHEMA = Study.model_json_schema()


def keys_in(node, prefix=""):
    """Each dotted key under a node of the schema, with its own node and whether it is required."""
    if "$ref" in node:
        node = SCHEMA["$defs"][node["$ref"].rpartition("/")[2]]
    for name, child in node.get("properties", {}).items():
        yield prefix + name, (child, name in node.get("required", ()))
        yield from keys_in(child, f"{prefix}{name}.")
    for child in (*node.get("anyOf", ()), node.get("items")):
        yield from keys_in(child, prefix) if child else ()
    if isinstance(node.get("additionalProperties"), dict):
        yield from keys_in(node["additionalProperties"], f"{prefix}NAME.")


LIKE_OTHERS = ("prior.", "simulator.evaluator.", "simulator.cluster.", "simulator.vary.")
KEYS = {key: node for key, node in keys_in(SCHEMA) if not key.startswith(LIKE_OTHERS)}
DOCUMENTED = {
    key: (default.strip(), meaning)
    for table in re.findall(r"\| Key \| Default \| Meaning \|\n(.*?)\n\n", PAGE, re.DOTALL)
    for _, keys, default, meaning, _ in (row.split("|") for row in table.splitlines())
    for key in re.findall(r"`(.*?)`", keys)
}


def test_the_reference_lists_every_key_and_no_other():
    assert sorted(DOCUMENTED) == sorted(KEYS)


def test_the_defaults_and_choices_are_the_real_ones():
    for key, (default, meaning) in DOCUMENTED.items():
        node, required = KEYS[key]
        assert (default == "required") == required, key
        if key != "name" and isinstance(node.get("default"), bool | int | float | str):
            assert yaml.safe_load(default.strip("`")) == node["default"], key
        assert all(f"`{choice}`" in default + meaning for choice in node.get("enum", ())), key


def test_the_size_limits_and_reserved_names_are_the_real_ones():
    stated = re.findall(r"\| ([\d,]+) \|", PAGE.partition("## Size limits")[2])
    real = [f"{value:,}" for name, value in vars(sizes).items() if name.startswith("MAX_")]
    assert sorted(stated) == sorted([*real, f"{LONGEST_LINE:,}"])
    assert (
        tuple(re.findall(r"`(\w+)`", re.search(r"none may be (.*?)\.", PAGE)[1])) == RESERVED_NAMES
    )


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda text: text.partition(":")[0])
def test_each_example_gives_a_trial(tmp_path, example):
    tables = (DOCS / "earlier-results.md").read_text(encoding="utf-8")
    (tmp_path / "past.csv").write_text(re.search(r"```csv\n(.*?)```", tables, re.DOTALL)[1])
    keys = yaml.safe_load(EXAMPLES[0]) | yaml.safe_load(example)
    (tmp_path / "servo.yaml").write_text(yaml.safe_dump(keys))
    study = Study.load(tmp_path / "servo.yaml")
    optimizer = Optimizer(study)
    for past in read_past(study):
        assert optimizer.add(past.params, past.outputs, past.context or None).safe
    trial = optimizer.ask(dict.fromkeys(study.contexts, 0) or None)
    assert trial.id == (2 if study.warm_start else 0)
    assert trial.params.keys() == study.parameters.keys()
