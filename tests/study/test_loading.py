import codecs
import contextlib

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from msafeopt import InputError, Study

CLEAN = """\
name: réglage été
parameters:
  couple max: {low: 0.1, high: 8, safe_end: low}
  kp:
    low: 0.5
    high: 200
objective: {minimize: écart}
constraints:
  speed: {max: 10}
"""


@pytest.fixture
def load(tmp_path):
    def load(content, *overrides):
        path = tmp_path / "études 2" / "my study.yaml"
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return Study.load(path, overrides)

    return load


def refusal(load, *arguments):
    with pytest.raises(InputError) as error:
        load(*arguments)
    return str(error.value)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
        CLEAN.encode("utf-32"),
        CLEAN.encode("cp1252"),
        b"# encoding: cp850\n" + CLEAN.encode("cp850"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("  ", "\xa0\xa0").replace(": ", ":\xa0"),
        f"---\n{CLEAN}---\n",
        CLEAN + "search:\n  # grid: 10\n",
    ],
    ids=range(11),
)
def test_a_file_reads_the_same_however_it_was_saved(load, content):
    assert load(content) == load(CLEAN)


@pytest.mark.parametrize(
    ("name", "page"),
    [("скорость вращения двигателя", "cp1251"), ("prędkość obrotowa wału", "cp1250")],
)
def test_another_code_page_is_named_in_the_file_and_a_guess_is_told(load, caplog, name, page):
    text = CLEAN.replace("réglage été", name).replace("écart", "error")
    assert load(text).name == load(f"# encoding: {page}\n{text}".encode(page)).name == name
    assert not caplog.text
    load(text.encode(page))
    assert "is not UTF-8, and was read as cp1252" in caplog.text


def test_a_guess_is_told_for_text_after_a_hash_but_not_for_a_comment(load, caplog):
    text = "parameters: {mode: {values: [a, b], start: b}}  # режим\n"
    text += "objective: {minimize: error}\nconstraints: {speed: {max: 1}}\n"
    load(text.encode("cp1251"))
    assert not caplog.text
    load(text.replace("[a", '["#1 быстро"').encode("cp1251"))
    assert "is not UTF-8" in caplog.text


def test_utf_16_without_its_mark_is_not_garbled(load):
    assert "save it as text in UTF-8" in refusal(load, CLEAN.encode("utf-16-le"))


@pytest.mark.parametrize("values", ["low: 0, high: 2", "values: [1, 1.5]", "values: [auto, 1.5]"])
def test_a_start_in_quotes_is_refused_for_its_quotes(load, values):
    text = f'parameters:\n  kp: {{{values}, start: "1.5"}}\nobjective: {{minimize: error}}\n'
    assert "not '1.5'; write the number without quotes" in refusal(load, text)


def test_scalars_mean_what_people_mean(load):
    study = load(
        CLEAN.replace("low: 0.5", "low: 1e-3").replace("200", "0200")
        + "contexts:\n  fan: {values: [on, off, no, 1:30, 2024-01-02]}\n  n: {values: [1,2,4]}\n"
        + "evaluator: {command: [rig, 007, 1e3, true, null]}\nbudget: 1_000\n"
    )
    assert (study.parameters["kp"].low, study.parameters["kp"].high) == (0.001, 200)
    assert study.contexts["fan"].values == ("on", "off", "no", "1:30", "2024-01-02")
    assert study.contexts["n"].values == (1, 2, 4)
    assert study.evaluator.command == ("rig", "007", "1e3", "true", "null")
    assert study.budget == 1000


def test_aliases_and_merges_work_and_are_not_shared_by_overrides(load):
    text = CLEAN + "contexts:\n  a: &r {low: 1, high: 2}\n  b: {<<: *r, high: 5}\n  c: *r\n"
    contexts = load(text, "contexts.c.high=9").contexts
    assert [(r.low, r.high) for r in contexts.values()] == [(1, 2), (1, 5), (1, 9)]


def test_a_study_without_a_name_takes_its_files_name_and_folder(load):
    study = load(CLEAN.partition("\n")[2])
    assert (study.name, study.folder.name) == ("my study", "études 2")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("high: 200", "high: 0.2", ":4: parameters.kp: low (0.5) must be below high (0.2)"),
        ("high: 200", "high: much", ":6: parameters.kp.high: must be a number, not 'much'"),
        ("high: 200", "low: 200", ":6: parameters.kp.low: is given twice, first on line 5"),
        ("constraints", "constraint", ":8: constraint: unknown key; did you mean 'constraints'?"),
        ("high: 200", "High: 200", ":6: parameters.kp.High: unknown key; letter case counts"),
        ("low: 0.5", "low: 1,5", ":5: parameters.kp.low: 1,5 is ambiguous"),
        ("low: 0.1", "low: 1,5", ":3: parameters.couple max.low: 1,5 is ambiguous"),
        ("max: 10", "max: 1,000", ":9: constraints.speed.max: 1,000 is ambiguous"),
        ("max: 10", "max: 1,000.5", ":9: constraints.speed.max: 1,000.5 is ambiguous"),
        ("low: 0.5\n    high: 200", "values: [0,5, 1,5]", ":5: parameters.kp.values: 0,5 is amb"),
        ("low: 0.5\n    high: 200", "values: [0,5;1,5]", ":5: parameters.kp.values: 0,5;1 is"),
        (CLEAN, "evaluator: {options: {dry: no}}", ":1: evaluator.options.dry: no is ambiguous"),
        ("    low: 0.5", "\tlow: 0.5", ":5: has a tab"),
        ("    high: 200", "     high: 200", ":6: unexpected colon; check the indentation"),
        ("max: 10", "max:10", ":9: constraints.speed.max:10: unknown key; put a colon and a space"),
        ("safe_end: low}", "safe_end: low", ":3: a bracket here is not closed"),
        ("écart", "\u201cécart\u201d", ":7: objective.minimize: \u201cécart\u201d has curly"),
        ("réglage été", '"C:\\Users"', ":1: a \\ in double quotes"),
        ("réglage été", "!!python/name:os.system", ":1: name: the tag !!python/name"),
        ("objective: {minimize: écart}\n", "", ":1: objective: is required"),
        ("constraints", "---\nconstraints", ":9: a second document starts here"),
        ("name", "```yaml\nname", ":1: has a backtick"),
        (CLEAN, "# nothing\n", ":1: is empty"),
        (CLEAN, "- a\n", ":1: is not a study"),
        ("200", "2\x070", ":6: holds a control character"),
    ],
)
def test_a_mistake_names_the_file_line_and_cause(load, old, new, message):
    assert f"my study.yaml{message}" in refusal(load, CLEAN.replace(old, new))


def doubling(item):
    return "a0: &a0 {k: 1}\n" + "".join(
        f"a{i}: &a{i} {item.replace('*', f'*a{i - 1}')}\n" for i in range(1, 30)
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (doubling("[*, *, *, *]"), "more than 100,000 keys and values"),
        (doubling("{<<: [*, *, *, *]}"), "more than 100,000 keys and values"),
        (f"a: &a {'x' * 100_000}\nb: [{'*a, ' * 200}]", "more than 10 MB"),
        ("a: &a [*a]", "an alias holds itself"),
        ("a: &a {<<: *a}", "an alias holds itself"),
        ("a: " + "[" * 100_000, "nested more than 32 deep"),
        ("- " * 10_000, "nested more than 32 deep"),
        ("#" * 1_000_001, "larger than 1 MB"),
    ],
    ids=range(8),
)
def test_a_file_past_a_size_limit_is_refused(load, text, message):
    assert message in refusal(load, text)


def test_a_missing_file_or_a_folder_is_named(tmp_path):
    assert refusal(Study.load, tmp_path / "a.yaml").endswith("a.yaml: no such file")
    assert "is a folder" in refusal(Study.load, tmp_path)


def test_overrides_reach_any_key(load):
    study = load(
        CLEAN.replace("kp", "arm.kp") + "evaluator: {command: [rig, a]}\n",
        "budget=7",
        "search.grid=10",
        "parameters.arm.kp.low=1e-3",
        "evaluator.command.1=x=1",
        "constraints.heat={max: 80}",
        "name=007",
    )
    assert (study.budget, study.search.grid, study.name) == (7, 10, "007")
    assert study.parameters["arm.kp"].low == 0.001
    assert study.evaluator.command == ("rig", "x=1")
    assert study.constraints["heat"].max == 80


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("budget", "write KEY=VALUE"),
        ("budgte=3", "with --set: budgte: unknown key; did you mean 'budget'?"),
        ("budget=1,5", "--set budget: 1,5 is ambiguous"),
        ("name.first=a", "name has no part 'first'"),
        ("parameters.kp.low=500", "with --set: parameters.kp: low (500) must be below"),
    ],
)
def test_a_bad_override_is_blamed_instead_of_the_file(load, override, message):
    assert message in refusal(load, CLEAN, override)


PIECES = [*"[]{}:,-?&*!|>'\"#%\\\n\t 0é", ": ", "<<: ", "&a ", "*a", "null", "1e999", "- ", "\\U"]


@settings(
    max_examples=300, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck)
)
@given(st.lists(st.tuples(st.integers(0, len(CLEAN)), st.integers(0, 6), st.sampled_from(PIECES))))
def test_any_damage_gives_a_study_or_a_message(load, edits):
    text = CLEAN
    for at, length, piece in edits[:4]:
        text = text[:at] + piece + text[at + length :]
    with contextlib.suppress(InputError):
        study = load(text)
        assert Study(**study.model_dump(mode="json")) == study
