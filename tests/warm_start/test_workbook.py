import shutil
import zipfile
from datetime import date, time, timedelta
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
import xlsxwriter

from msafeopt import InputError
from msafeopt.warm_start import read_past

SAMPLES = Path(__file__).parent / "samples"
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


@pytest.fixture
def aborts(path, servo):
    def aborts(**source):
        past = read_past(servo.replace(warm_start={"path": path, **source}))
        return [each.aborted for each in past]

    return aborts


def save(path, formats=(), merged=(), **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        for cell, shown in formats:
            sheet[cell].number_format = shown
        for cells in merged:
            sheet.merge_cells(cells)
    book.save(path)


def rewrite(path, *changes):
    """Change the XML, to be as another program would have written it."""
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    for old, new in changes:
        assert any(old in text for text in parts.values())
        parts = {name: text.replace(old, new) for name, text in parts.items()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in parts.items():
            archive.writestr(name, text)


def write(path, rows, then=lambda book, sheet: None):
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet("bench")
        for line, row in enumerate(rows):
            sheet.write_row(line, 0, row)
        then(book, sheet)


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
        ("450 ms", [], r"column 4 \(top_speed\): '450 ms' is not a number.*\(cell D2\)"),
        (date(2025, 3, 1), [], r"column 4 .* but a date or a time.*\(cell D2\)"),
        (time(12, 30), [], "column 4 .* but a date or a time"),
        (timedelta(days=11), [], "column 4 .* but a date or a time"),
        (5e6, [("D2", "d-mmm")], "column 4 is formatted as a date"),
        (False, [], "column 4 .* 'false' is not a number"),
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


def test_a_strict_workbook_is_told_how_to_be_saved(path, read):
    save(path, bench=[HEAD, *ROWS])
    plain, strict = "http://schemas.openxmlformats.org", "http://purl.oclc.org/ooxml"
    rewrite(
        path,
        (f"{plain}/spreadsheetml/2006/main", f"{strict}/spreadsheetml/main"),
        (f"{plain}/officeDocument/2006/relationships", f"{strict}/officeDocument/relationships"),
    )
    with pytest.raises(InputError, match=r"Strict Open XML workbook; save it as plain \.xlsx"):
        read()


def test_rows_out_of_order_are_not_skipped(path, read):
    save(path, bench=[HEAD, *ROWS])
    rewrite(path, ('<row r="2"', '<row r="9"'))
    with pytest.raises(InputError, match="row 3 is out of order"):
        read()


def test_a_column_too_far_to_the_right_is_not_skipped(path, read):
    save(path, bench=[[*HEAD, *[None] * 600, "aborted"], *ROWS])
    with pytest.raises(InputError, match="among the first 512"):
        read()


@pytest.mark.parametrize("engine", ["xlsxwriter", "openpyxl"])
@pytest.mark.parametrize("column", [*HEAD, "aborted", "safe", "state"])
def test_a_formula_that_pandas_wrote_is_refused(path, read, engine, column):
    frame = pd.DataFrame(ROWS, columns=HEAD).assign(**{column: "=1+30"})
    frame.to_excel(path, engine=engine, index=False)
    cell = "ABCDE"[list(frame).index(column)]
    with pytest.raises(InputError, match=rf"not been worked out.*Recalculate Hard.*cell {cell}2"):
        read()


def test_formulas_that_are_not_read_do_no_harm(path, read):
    total = ["Total", None, "=SUM(C2:C3)", "=SUM(D2:D3)"]
    write(path, [[*HEAD, "power"], [*ROWS[0], "=A2*D2"], ROWS[1], total])
    assert read() == ROWS


def test_a_row_of_formulas_alone_is_not_taken_for_empty(path, read):
    save(path, bench=[HEAD, ROWS[0], ["=A2+1", "=B2", "=C2", "=D2*9"]])
    with pytest.raises(InputError, match=":3: column 3 is a formula"):
        read()


def test_every_cell_of_an_array_formula_is_a_formula(path, read):
    rows = [["speed", *reversed(HEAD)], [0, 0, 1, "on", 2]]
    write(path, rows, lambda book, sheet: sheet.write_array_formula("A2:B2", "{=E2*9}"))
    with pytest.raises(InputError, match=r"not been worked out.*cell B2"):
        read()


@pytest.mark.parametrize(
    ("calculation", "trusted"),
    [
        ("", True),
        ('calcMode="manual"', True),
        ('calcMode="manual" calcOnSave="0"', False),
        ('calcCompleted="0"', False),
        ('fullCalcOnLoad="true"', False),
    ],
)
@pytest.mark.parametrize("stored", [0, 2])
def test_a_stored_value_is_read_unless_the_workbook_disowns_it(
    path, read, calculation, trusted, stored
):
    write(path, [HEAD, ROWS[0]], lambda book, sheet: sheet.write_formula("D2", "=E9", None, stored))
    rewrite(path, ('fullCalcOnLoad="1"', calculation))
    if trusted:
        assert read() == [[0.5, "on", -0.125, stored]]
    else:
        with pytest.raises(InputError, match="not been worked out"):
            read()


def test_what_libreoffice_calculated_merged_and_hid_is_read(path, read, aborts, caplog):
    shutil.copy(SAMPLES / "calculated.xlsx", path)
    rows = [[1, "on", 0, 4], [3, "on", 0.3, 12], [2, "off", 1, 8], [2, "on", 5]]
    assert read(sheet="bench") == rows
    assert aborts(sheet="bench") == [False, False, True, True]
    assert "hidden or filtered lines too: 4" in caplog.text
    assert "column 3 has formulas saved as 0, in lines 3." in caplog.text
    with pytest.raises(InputError, match=r"but a date.*cell D2"):
        read(sheet="dated")


@pytest.mark.parametrize(("column", "sound"), [("D", 2), ("E", "no")])
def test_a_zero_that_may_hide_a_violation_certifies_nothing(path, read, caplog, column, sound):
    def formulas(book, sheet):
        sheet.write_formula(f"{column}2", "=F2", None, sound)
        sheet.write_formula(f"{column}3", "=F3", None, 0)

    write(path, [[*HEAD, "aborted"], *ROWS], formulas)
    rewrite(path, ('fullCalcOnLoad="1"', ""), ('appName="xl"', 'appName="Calc"'))
    assert read() == [ROWS[0], ROWS[1][:2]]
    assert "in lines 3. Those rows certify nothing" in caplog.text


def test_a_sheet_may_disown_its_own_results(path, read):
    write(path, [HEAD, ROWS[0]], lambda book, sheet: sheet.write_formula("D2", "=E9", None, 2))
    mark = '</sheetData><sheetCalcPr fullCalcOnLoad="1"/>'
    rewrite(path, ('fullCalcOnLoad="1"', ""), ("</sheetData>", mark))
    with pytest.raises(InputError, match="not been worked out"):
        read()


def test_zeros_that_libreoffice_saved_again_are_still_refused(path, read):
    shutil.copy(SAMPLES / "not_calculated.xlsx", path)
    with pytest.raises(InputError, match=r"formula saved as 0.*Recalculate Hard.*cell D2"):
        read()


@pytest.mark.parametrize(
    ("top", "second", "merged"),
    [
        (["Rig", None, None, None, "Aborted"], HEAD, ["A1:D1", "E1:E2"]),
        ([*HEAD, "Flags"], [None] * 4 + ["Aborted"], ["A1:A2", "B1:B2", "C1:C2", "D1:D2"]),
        ([*HEAD, "Aborted"], [], ["A1:A2", "B1:B2", "C1:C2", "D1:D2", "E1:E2"]),
        (["Bench 2"], [*HEAD, "Aborted"], ["A1:F1", "E2:F2", "E3:F3", "E4:F4"]),
    ],
)
def test_a_merged_heading_heads_its_column(path, read, aborts, top, second, merged):
    rows = [top, second, [*ROWS[0], "no"], [*ROWS[1], "yes"], ["Signed off"]]
    save(path, merged=[*merged, "A5:E5"], bench=rows)
    assert (read(), aborts()) == (ROWS, [False, True])


def test_a_heading_merged_over_two_columns_of_readings_is_refused(path, read):
    save(path, merged=["D1:E1"], bench=[HEAD, [*ROWS[0], 12]])
    with pytest.raises(InputError, match="columns 4 and 5 are both headed 'top_speed'"):
        read()


def test_a_merged_value_holds_for_all_its_rows(path, read, aborts):
    def merge(book, sheet):
        sheet.merge_range("A2:A4", 7)
        sheet.merge_range("E3:E4", "yes")

    write(path, [[*HEAD, "aborted"], *([None, "on", 1, n] for n in (1, 2, 3))], merge)
    assert read(assume={"torque": 1}) == [[7, "on", 1, n] for n in (1, 2, 3)]
    assert aborts() == [False, True, True]


def test_an_experiment_that_is_two_rows_high_counts_once(path, read):
    rows = [[*HEAD, "note"], [*ROWS[0], "cold"], [None] * 4 + ["and wet"], ROWS[1]]
    save(path, merged=["A2:A3", "B2:B3", "C2:C3", "D2:D3"], bench=rows)
    assert read() == ROWS


def test_a_value_hidden_under_a_merged_cell_is_refused(path, read):
    def merge(book, sheet):
        sheet.merge_range("D2:D3", 2)
        sheet.write("D3", 12)

    write(path, [HEAD, *ROWS], merge)
    with pytest.raises(InputError, match=r"holds '12', hidden by a merged cell that shows '2'"):
        read()


@pytest.mark.parametrize("engine", ["xlsxwriter", "openpyxl"])
def test_a_frame_with_levels_of_rows_and_columns_is_read(path, read, aborts, engine):
    index = pd.MultiIndex.from_product([[2], ["on", "off"]], names=HEAD[:2])
    columns = [("result", "error"), ("result", "top_speed"), ("aborted", "")]
    frame = pd.DataFrame([[1, 3, False], [2, 4, True]], index, pd.MultiIndex.from_tuples(columns))
    frame.to_excel(path, engine=engine)
    assert (read(), aborts()) == ([[2, "on", 1, 3], [2, "off", 2, 4]], [False, True])


@pytest.mark.parametrize("shown", ['0.0" %"', "0.0\\ \\%", "0.0_%", '0.0 "% of max"', '0.0" ms"'])
def test_a_unit_that_is_only_shown_does_not_change_the_number(path, read, shown):
    save(path, [("D2", shown)], bench=[HEAD, [1, "on", 1, 0.3]])
    assert read() == [[1, "on", 1, 0.3]]


def test_a_flag_may_be_stored_as_a_real_number(path, aborts):
    save(path, bench=[[*HEAD, "safe"], [*ROWS[0], 1], [*ROWS[1], 0]])
    rewrite(path, ("<v>1</v>", "<v>1.0</v>"), ("<v>0</v>", "<v>0.0</v>"))
    assert aborts() == [False, True]


def test_an_error_is_no_reading_and_no_answer_to_whether_it_was_aborted(path, read):
    save(path, bench=[[*HEAD, "aborted"], [1, "on", 1, "#DIV/0!"]])
    assert read() == [[1, "on", 1]]
    save(path, bench=[[*HEAD, "aborted"], [1, "on", 1, 2, "#REF!"]])
    with pytest.raises(InputError, match=r"'#REF!' is an error.*cell E2"):
        read()


def test_a_hidden_sheet_of_results_is_pointed_out(path, read, caplog):
    def hide_one(book, sheet):
        old = book.add_worksheet("old")
        old.write_row(0, 0, HEAD)
        old.hide()

    write(path, [HEAD, *ROWS], hide_one)
    assert read() == ROWS
    assert "left out hidden sheets that have the study's columns: 'old'" in caplog.text
