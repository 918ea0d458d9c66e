import json
import shutil
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from tests.journal.studies import complete

from msafeopt import InputError, journal
from msafeopt.journal import lines
from msafeopt.journal.recorder import record

SAMPLE = Path(__file__).parent / "samples" / "format-1" / journal.FILE_NAME
CONTENT = SAMPLE.read_bytes()
LINES = CONTENT.splitlines(keepends=True)
quick = settings(
    max_examples=60,
    derandomize=True,
    deadline=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)


@pytest.fixture
def path(tmp_path):
    return Path(shutil.copy(SAMPLE, tmp_path))


def refusal(path, content):
    """What both a reader and a run say of a journal, having checked that they left it alone."""
    path.write_bytes(content)
    with pytest.raises(InputError) as reading:
        journal.read(path.parent)
    study = journal.read(SAMPLE.parent).study
    with pytest.raises(InputError) as running, record(study, path.parent):
        pass
    assert str(running.value) == str(reading.value)
    assert path.read_bytes() == content
    return str(reading.value)


def test_a_journal_of_format_1_still_reads_and_resumes(path):
    history = journal.read(path.parent)
    assert [(trial.id, trial.state, trial.safe) for trial in history.trials] == [
        (0, "completed", True),
        (1, "completed", True),
        (2, "completed", True),
        (3, "failed", None),
        (4, "interrupted", None),
        (5, "completed", True),
        (6, "failed", False),
        (7, "running", None),
    ]
    assert [trial.id for trial in history.ended] == [0, 2, 1, 3, 5, 6]
    assert history.trials[0].basis == "warm-start"
    assert history.trials[3].reason == "le câble est débranché"
    assert (history.status, history.study.budget) == ("interrupted", 9)
    assert history.warnings

    with record(history.study, path.parent) as recorder:
        complete(recorder, 4)
    after = journal.read(path.parent)
    assert (after.status, after.study_id) == ("finished", history.study_id)
    assert path.read_bytes().startswith(CONTENT)


@quick
@given(size=st.integers(len(LINES[0]), len(CONTENT)))
def test_a_journal_cut_at_any_byte_keeps_its_whole_lines_and_goes_on(path, size):
    path.write_bytes(CONTENT[:size])
    reader = journal.Reader(path.parent)
    before = reader.read()
    assert reader.lines == CONTENT[: size + 1].count(b"\n")

    with record(before.study, path.parent):
        pass
    assert all(json.loads(line) for line in path.read_bytes().splitlines())
    assert reader.read() == journal.read(path.parent)
    assert reader.read().ended == before.ended


def test_blocks_that_a_power_cut_left_as_zeros_are_a_torn_line(path):
    path.write_bytes(CONTENT + b"\0" * 4096 + b'"crc":"00000000"}\n')
    assert journal.read(path.parent).trials == journal.read(SAMPLE.parent).trials


@quick
@given(place=st.integers(0, len(CONTENT) - len(LINES[-1]) - 2), bit=st.integers(0, 7))
def test_any_flipped_bit_is_refused_with_its_line(path, place, bit):
    damaged = bytearray(CONTENT)
    damaged[place] ^= 1 << bit
    line = CONTENT[:place].count(b"\n") + 1
    assert f"journal.jsonl:{line}: " in refusal(path, bytes(damaged))


@pytest.mark.parametrize(
    "edited",
    [
        pytest.param(LINES[:4] + LINES[5:], id="removed"),
        pytest.param(LINES[:4] + LINES[3:], id="doubled"),
        pytest.param([*LINES[:4], b"\n", *LINES[4:]], id="blank"),
        pytest.param([*LINES[:4], LINES[4][:50] + b"\n", *LINES[5:]], id="cut"),
        pytest.param([*LINES[:4], b"[" * 100_000 + b"\n", *LINES[5:]], id="nested"),
        pytest.param([*LINES[:4], lines.encode(5, {"event": "trial"})], id="incomplete"),
    ],
)
def test_a_bad_line_is_refused_with_its_number(path, edited):
    assert "journal.jsonl:5: line 5 is damaged" in refusal(path, b"".join(edited))


def test_a_newer_format_is_refused_as_such(path):
    message = refusal(path, CONTENT.replace(b'"format":1', b'"format":99', 1) + b'{"torn')
    assert "journal.jsonl:1: format 99 is newer" in message
    assert "Upgrade" in message


def test_another_programs_file_is_not_overwritten(path):
    assert "journal.jsonl:1: " in refusal(path, b"my notes, with no line break")


def test_an_endless_line_is_refused_without_being_read(path):
    with path.open("ab") as file:
        file.truncate(20 * 2**30)
    with pytest.raises(InputError, match=f"line {len(LINES) + 1} is damaged: it is over 32 MB"):
        journal.read(path.parent)
    path.unlink()


def test_a_copy_with_windows_line_ends_and_a_byte_order_mark_reads_the_same(path):
    path.write_bytes(b"\xef\xbb\xbf" + CONTENT.replace(b"\n", b"\r\n"))
    assert journal.read(path.parent).trials == journal.read(SAMPLE.parent).trials


def test_a_folder_without_a_study_says_so_and_is_left_empty(tmp_path):
    assert not journal.exists(tmp_path)
    with pytest.raises(InputError, match="there is no study in"):
        journal.read(tmp_path)
    assert not list(tmp_path.iterdir())
