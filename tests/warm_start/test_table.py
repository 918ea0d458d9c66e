import pytest

from msafeopt import InputError, Optimizer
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
    "an old Mac": CLEAN.replace("\n", "\r"),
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
    "remarks left out": CLEAN.replace("speed", "speed,aborted,note").replace("9.5", "9.5,,cold"),
    "a heading of two lines": CLEAN.replace("top_speed", '"Top\nspeed"'),
    "a planned row": CLEAN + "3,on,,\n",
    "headings on two lines": "Setting,,error,top_speed\ntorque,réglage,,\n" + CLEAN[len(HEAD) :],
    "a row of minima": f"run,{HEAD}1,0.5,on,-0.125,2\n2,1250.75,off,0.002,9.5\nMin,0.5,on,-1,2\n",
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
        (CLEAN + "3,on,1,450 ms", "(top_speed): '450 ms' is not a number; write the number alone"),
        (CLEAN + "3,on,1,2025-03-01", "(top_speed): '2025-03-01' is not a number, but a date"),
        (CLEAN + "3,on,1,12.03.2025", "(top_speed): '12.03.2025' is not a number, but a date"),
        (CLEAN + "3,on,1,12:30", "(top_speed): '12:30' is not a number, but a date or a time"),
        (CLEAN + "3,on,1,(12)", "(top_speed): '(12)' is not a number"),
        (CLEAN + "3,on,1,FALSE", "(top_speed): 'FALSE' is not a number"),
        (f"aborted,{HEAD}#REF!,3,on,1,1", ":2: column 1 (aborted): '#REF!' is an error"),
        (f"safe,{HEAD}#N/A,3,on,1,1", ":2: column 1 (safe): '#N/A' is an error"),
        ("top_speed,10\n,torque,réglage,error\n1,3,on,1", "no column is headed 'top_speed'"),
        ("top_speed,m/s\n\n,torque,réglage,error\n1,3,on,1", "no column is headed 'top_speed'"),
        ("top_speed\n,torque,réglage,error\n1,3,on,1", "no column is headed 'top_speed'"),
        (CLEAN + "3,of,1,1", ":4: column 2 (réglage): 'of' is not one of its values"),
        (CLEAN + ",on,1,1", ":4: column 1 (torque): is empty"),
        (CLEAN + "3,on,1,5,1", ":4: has 5 cells, but there are 4 headings"),
        (CLEAN + '3,"on,1,1\n4,on,1,1\n', ":4: a quotation mark is misplaced or not closed"),
        (CLEAN.replace("torque", "Torque (Nm)"), 'columns: {torque: "Torque (Nm)"}'),
        (CLEAN.replace("speed", "speed,error"), ":1: columns 3 and 5 are both headed 'error'"),
        (HEAD.replace("\n", ",note\n") + "3,on,1,5,1,", ":2: has 6 cells"),
        (f"{HEAD[:-1]},heat\n3,on,1,2,40\n3,on,12,4\n", ":3: has 4 cells, but there are 5"),
        (f"{HEAD[:-1]},note\n3,on,1,2,\n3,on,12,\n", ":3: has 4 cells, but there are 5"),
        (CLEAN.encode("mac-roman"), "If it is not in cp1252, give its `encoding`"),
        (CLEAN + f"3,on,1,1{' ' * 99_000}x", "is not a number"),
        (CLEAN + f"3,on,1,{'1' * 99_000}x", "is not a number"),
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


def test_a_stated_encoding_is_used(read):
    assert [(p.params, p.outputs) for p in read(CLEAN.encode("cp850"), encoding="cp850")] == MEANING


def test_a_table_that_was_saved_again_as_utf_8_outlives_its_stated_encoding(read):
    content = f"aborted,{HEAD}yes,1,off,1,1"
    for past in (
        read(content.encode("utf-8-sig"), encoding="cp1250"),
        read(f"# encoding: cp1251\n{content}", assume={"réglage": "on"}),
    ):
        assert [(each.params["réglage"], each.aborted) for each in past] == [("off", True)]


def test_a_garbled_heading_does_not_pass_for_a_column_that_is_assumed(read):
    content = CLEAN.encode("cp850")
    with pytest.raises(InputError, match=r"no column is headed 'réglage'.*give its `encoding`"):
        read(content, assume={"réglage": "on"})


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


@pytest.mark.parametrize("cell", ["inf", '"[3, 12]"', '"(3, 12)"', "[ 3. 12.]"])
def test_an_infinity_or_a_list_past_the_limit_is_a_violation(read, servo, cell):
    [past] = read(f"{HEAD}3,on,1,{cell}")
    assert Optimizer(servo).add(past.params, past.outputs).safe is False


@pytest.mark.parametrize(
    "headings",
    [
        "Setting,,Result,,Aborted\ntorque,réglage,error,top_speed,",
        ",,,,Aborted\ntorque,réglage,error,top_speed",
        ",,,,Aborted\n\ntorque,réglage,error,top_speed",
        "torque,réglage,error,top_speed\n\n,,,,Aborted",
        ",,,,Aborted\ntorque,réglage,error,top_speed,(y/n)",
        "torque,réglage,error,top_speed,Flags\n,,,,Aborted",
        "torque,réglage,error,top_speed,Aborted? (yes/no)",
    ],
)
def test_the_column_of_aborts_is_found_however_it_is_headed(read, headings):
    past = read(f"{headings}\n1,on,1,3,no\n2,on,1,3,yes")
    assert [each.aborted for each in past] == [False, True]


@pytest.mark.parametrize("heading", ["Abort reason", "E-stop pressed", "Violations"])
def test_a_row_marked_in_an_unread_column_of_aborts_certifies_nothing(read, caplog, heading):
    content = HEAD.replace("\n", f",{heading}\n") + "1,on,1,3,smoke\n2,on,1,3,\n3,on,1,3,0"
    assert [past.aborted for past in read(content, columns={"aborted": heading})] == [1, 0, 0]
    assert not caplog.text
    assert [bool(past.outputs) for past in read(content)] == [False, True, True]
    assert f'columns: {{aborted: "{heading}"}}' in caplog.text


@pytest.mark.parametrize(
    "headings", [f",,,,Aborted\n{HEAD[:-1]},why", f"{HEAD[:-1]},Flags\n,,,,Abort reason"]
)
def test_a_word_for_aborts_counts_over_or_under_a_heading(read, headings):
    past = read(f"{headings}\n1,on,1,3,smoke\n2,on,1,3,")
    assert [bool(each.outputs) for each in past] == [False, True]


def test_a_title_that_speaks_of_safety_marks_no_row(read):
    assert read(f"E-stop tests\nrun,{HEAD}1,1,on,1,3")[0].outputs


@pytest.mark.parametrize(
    ("column", "cell", "aborted"),
    [
        ("safe", "1.0", False),
        ("safe", "1,0", False),
        ("safe", "0.0", True),
        ("aborted", "0,0", False),
        ("aborted", "nan", False),
        ("aborted", "#3", True),
        ("state", "Aborted", True),
        ("state;safe", "completed;no", True),
    ],
)
def test_a_flag_means_the_same_however_it_is_written(read, column, cell, aborted):
    [past] = read(f"torque;réglage;error;top_speed;{column}\n1;on;1;3;{cell}")
    assert past.aborted is aborted


@pytest.mark.parametrize("state", ["running", "interrupted", "FAIL"])
def test_an_experiment_that_did_not_end_well_keeps_only_its_violation(read, state):
    past = read(f"state,{HEAD}{state},1,on,1,3\n{state},2,on,1,12")
    assert [each.outputs for each in past if each.outputs] == [{"top_speed": 12}]


def test_a_row_labelled_as_a_summary_still_counts_as_a_violation(read):
    [past] = read(f"run,{HEAD}min,1,on,1,3\nmax,2,on,1,12")
    assert past.outputs["top_speed"] == 12


def test_true_and_false_are_readings_only_in_a_column_of_flags(read, servo):
    study = servo.replace(constraints={"top_speed": {"max": 0.5}})
    past = read(HEAD + "1,on,1,FALSE\n2,on,1,TRUE\nTotal,,2,7", study)
    assert [each.outputs["top_speed"] for each in past] == [0, 1]
    with pytest.raises(InputError, match="'FALSE' is not a number"):
        read(HEAD + "1,on,1,FALSE\n2,on,1,0.3", study)


@pytest.mark.parametrize(
    ("gain", "logged", "meant"),
    [
        ({"values": [0.1, 0.3]}, "0.300000011920929", 0.3),
        ({"values": ["auto", 0.3]}, "0.30000001", 0.3),
        ({"low": 0, "high": 0.3}, "0.300000011920929", 0.3),
        ({"low": 0.7, "high": 1}, "0.699999988079071", 0.7),
        ({"low": 0, "high": 1, "resolution": 0.1}, "0.300000011920929", 0.3),
        ({"low": 0, "high": 9, "integer": True}, "3.0000000000000004", 3),
        ({"low": 0, "high": 1}, "-2.8e-17", 0),
        ({"low": 0, "high": 0.3}, "0.2999999", 0.2999999),
        ({"low": 1e9, "high": 1e9 + 10}, "1000000003", 1e9 + 3),
        ({"low": 1e-20, "high": 1, "log": True}, "1e-15", 1e-15),
    ],
)
def test_values_that_are_equal_in_single_precision_are_equal(read, servo, gain, logged, meant):
    study = servo.replace(parameters={**servo.parameters, "gain": gain})
    [past] = read(f"gain,{HEAD}{logged},1,on,1,12", study)
    assert past.params["gain"] == meant


def test_a_violation_logged_in_single_precision_is_one_at_the_start(read, servo):
    study = servo.replace(parameters={"torque": {"low": 0, "high": 1, "start": 0.3}})
    [past] = read(HEAD + "0.300000011920929,on,1,12", study)
    assert past.params == study.start
