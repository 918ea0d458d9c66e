import zipfile

import openpyxl
import pytest

from msafeopt import InputError
from msafeopt.warm_start import read_past

HEAD = ["torque", "réglage", "error", "top_speed"]
ROWS = [[0.5, "on", -0.125, 2], [1.234, "off", 2e-05, 9.5]]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "past.xlsx"


@pytest.fixture
def read(path, servo):
    def read(key="warm_start", **source):
        past = read_past(servo.replace(**{key: {"path": path, **source}}))
        return [[*each.params.values(), *each.outputs.values()] for each in past]

    return read


def save(path, formats=(), **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        for cell, shown in formats:
            sheet[cell].number_format = shown
    book.save(path)


def test_a_workbook_is_read_as_forgivingly_as_a_csv_file(path, read):
    untidy = [["Bench 2"], [], [None, " Torque", "RÉGLAGE", "Error", "top speed", "note"]]
    untidy += [[None, "0,5", "ON", "-0,125", 2, "cold"], [], [None, *ROWS[1]], ["Total", 1.734]]
    save(path, notes=[["read me"]], results=untidy)
    assert read() == read("prior", decimal="comma") == ROWS


def test_of_several_sheets_one_must_be_named(path, read):
    save(path, monday=[HEAD, ROWS[0]], tuesday=[HEAD, ROWS[1]])
    with pytest.raises(InputError, match=r"'monday', 'tuesday' all have.*`prior: \{path"):
        read("prior")
    with pytest.raises(InputError, match="did you mean 'tuesday'"):
        read(sheet="tusday")
    assert read(sheet="Tuesday") == [ROWS[1]]


@pytest.mark.parametrize(
    ("speed", "formats", "cause"),
    [
        ("=A2*30", [], "column 4 is a formula that has not been worked out"),
        (0.12, [("D2", "0%")], r"column 4 \(top_speed\): '12%' is not a number"),
        ("fast", [], r"column 4 \(top_speed\): 'fast' is not a number"),
    ],
)
def test_a_cell_that_could_be_misread_is_refused(path, read, speed, formats, cause):
    save(path, formats, bench=[HEAD, [0.5, "on", 1, speed]])
    with pytest.raises(InputError, match=rf"past.xlsx\[bench\]:2: {cause}"):
        read()


def test_a_file_that_is_small_only_while_compressed_is_refused(path, read):
    save(path, bench=[HEAD, *ROWS])
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/worksheets/sheet9.xml", b" " * 101_000_000)
    assert path.stat().st_size < 1_000_000
    with pytest.raises(InputError, match="too large once unpacked"):
        read()


def test_a_damaged_workbook_says_so(path, read):
    save(path, bench=[HEAD, *ROWS])
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(InputError, match=r"cannot be read as an \.xlsx workbook"):
        read()
