import pytest

from msafeopt import InputError
from msafeopt.warm_start import read_past

HEAD = "torque,réglage,error,top_speed\n"
CLEAN = HEAD + "0.5,on,-0.125,2\n1250.75,off,0.002,9.5\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
MEANING = [
    ({"torque": 0.5, "réglage": "on"}, {"error": -0.125, "top_speed": 2}),
    ({"torque": 1250.75, "réglage": "off"}, {"error": 0.002, "top_speed": 9.5}),
]


@pytest.fixture
def read(tmp_path, servo):
    def read(content, study=servo, **source):
        path = tmp_path / "past.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_past(study.replace(warm_start={"path": path, **source}))

    return read


FORMS = {
    "clean": CLEAN,
    "semicolons and decimal commas": GERMAN,
    "tabs in UTF-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "a byte-order mark": CLEAN.encode("utf-8-sig"),
    "a Windows code page": GERMAN.encode("cp1252"),
    "an old Mac": CLEAN.replace("\n", "\r").encode("mac-roman"),
    "decomposed accents": CLEAN.replace("é", "e\u0301"),
    "a title": 'Bench 2, "torque" tests;;;\n;;;\n' + GERMAN,
    "a separator hint": "sep=;\n" + GERMAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,,\n"),
    "padding": CLEAN.replace(",", " , ").replace("on ", '"on" '),
    "trailing separators": GERMAN.replace("\n", ";;\n"),
    "other case and order": "Note;TOP SPEED;Error;RÉGLAGE;Torque\n"
    '"a;\nb";2;\u22120,125;ON;0,5\n;9,5;2E-03;Off;1.250,75\n',
    "quoted decimal commas": HEAD + '"0,5",on,"-0,125",2\n"1\xa0250,75",off,"0,002","9,5"\n',
    "thousands": CLEAN.replace("1250.75", '"1,250.75"'),
    "two exports joined": CLEAN.replace("\n1250", f"\n{HEAD}1250"),
    "totals and a footer": CLEAN + "Total,,-0.123,11.5\nExported from the bench\n",
    "a planned row": CLEAN + "3,on,,\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_a_sheet_reads_the_same_however_it_was_saved(read, form):
    assert [(past.params, past.outputs) for past in read(FORMS[form])] == MEANING


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN + '"3,000",on,1,1', ":4: column 1 (torque): '3,000' could be 3 or 3000"),
        (GERMAN + "3.000;on;1;1", ":4: column 1 (torque): '3.000' could be 3 or 3000"),
        (HEAD.replace(",", ";") + "2;on;1,250;1", ":2: column 3 (error): '1,250' could be"),
        (CLEAN + "3,on,12%,1", ":4: column 3 (error): '12%' is not a number; write it without"),
        (CLEAN + "3,on,1,>10", ":4: column 4 (top_speed): '>10' is not a number"),
        (CLEAN + "3,of,1,1", ":4: column 2 (réglage): 'of' is not one of its values"),
        (CLEAN + ",on,1,1", ":4: column 1 (torque): is empty"),
        (CLEAN + "3,on,1,5,1", ":4: has 5 cells, but there are 4 headings"),
        (CLEAN + '3,"on,1,1\n4,on,1,1\n', ":4: a quotation mark is misplaced or not closed"),
        (CLEAN.replace("torque", "Torque (Nm)"), 'columns: {torque: "Torque (Nm)"}'),
        (CLEAN.replace("speed", "speed,error"), ":1: columns 3 and 5 are both headed 'error'"),
        (HEAD.replace("\n", ",note\n") + "3,on,1,5,1,", ":2: has 6 cells"),
        (HEAD, "holds no experiment"),
        (HEAD + "9000,on,1,1", "past.csv:2: torque is 9000, not from 0.1 to 8000"),
        (CLEAN + "0.05,on,1,11", ":4: torque is 0.05, not from 0.1 to 8000, and it broke a limit"),
        ("", "is empty"),
        (CLEAN + "," * 500_001, "has a line of more than 500,000 characters"),
        (b"PK\x03\x04", "cannot be read as an .xlsx workbook"),
        (HEAD + "1,on,1,1\n" * 20_001, "at most 20,000 experiments"),
    ],
    ids=lambda value: value[-30:],
)
def test_an_ambiguous_or_wrong_cell_is_named(read, content, message):
    with pytest.raises(InputError) as refusal:
        read(content)
    assert message in str(refusal.value)


@pytest.mark.parametrize(("decimal", "error"), [("comma", 1.25), ("point", 1250)])
def test_a_stated_decimal_mark_settles_an_ambiguous_cell(read, decimal, error):
    [past] = read(HEAD + '2,on,"1,250",1', decimal=decimal)
    assert past.outputs["error"] == error


def test_headings_can_be_mapped_and_missing_columns_assumed(read):
    [past] = read(
        "Cap (Nm),error,top_speed\n2,1,3", columns={"torque": "Cap (Nm)"}, assume={"réglage": "on"}
    )
    assert past.params == {"torque": 2, "réglage": "on"}


def test_names_that_differ_only_in_case_are_kept_apart(read, servo):
    study = servo.replace(contexts={"K": {"low": 0, "high": 9}, "k": {"values": [1, 2]}})
    [past] = read(f"k,K,{HEAD}2.0,7,1,on,1,1", study)
    assert past.context == {"K": 7, "k": 2}


def test_a_row_that_is_not_known_to_be_safe_never_passes_for_safe(read):
    rows = ["1,on,#N/A,3,,", "2,on,1,3,yes,", "3,on,1,3,,FALSE", "4,on,,,x,", "5,on,1,12,no,no"]
    past = read(HEAD.replace("\n", ",Aborted,Safe\n") + "\n".join(rows))
    assert past[0].outputs == {"top_speed": 3}
    assert [experiment.aborted for experiment in past] == [False, True, True, True, False]


def test_rows_outside_the_ranges_are_left_out_with_a_warning(read, caplog):
    assert len(read(CLEAN + "9000,on,1,50\n")) == 2
    assert "left out 1 of 3 experiments" in caplog.text
    assert "past.csv:4: torque is 9000" in caplog.text
