import math
import sys
import tracemalloc

import numpy as np
import pytest
from tests.logs import write_csv

from msafeopt_workers.logs import FileError, contents, csv_samples, read_log, reading
from msafeopt_workers.sheets import rows

TIME, ANGLE = [0, 0.5, 1], [0.25, -1.5, 2]
ROWS = "0,0.25\n0.5,-1.5\n1,2\n"


@pytest.fixture(params=["by NumPy", "by pandas", "row by row"])
def read(tmp_path, monkeypatch, request):
    if request.param == "by pandas":
        monkeypatch.setattr(rows, "_FEWEST_FOR_PANDAS", 0)
    if request.param == "row by row":
        monkeypatch.setattr(csv_samples.CsvSamples, "_add_at_once", lambda *_: False)

    def read(text, series=("angle",), encoding="utf-8", **names):
        (tmp_path / "log.csv").write_bytes(text.encode(encoding))
        return read_log(tmp_path / "log.csv", series, ["kp"], names)

    return read


NEAR_MATCHES = ["angle (setpoint)", "angle/max", "angle [min]", "angle.cmd", "target.angle"]
LABVIEW = (
    "Channels\t2\t\t\nTime\t09:51:40,5\t09:51:40,5\t\nX0\t0,0E+0\t0,0E+0\t\nDelta_X\t7\t{}\t\n"
    "***End_of_Header***\t\t\t\nX_Value\tother\tangle\tComment\n"
)
TWINCAT = (
    "Name;bench;\nFile;a.csv;\n\nName;fast;Name;a;angle\nSampleTime[ms];1;SampleTime[ms];500;500\n"
    "SymbolBased;True;SymbolBased;True;True\n\n0;1;0;9;0.25\n1;1;500;9;-1.5\n2;1;1000;9;2\n3;1\nEOF"
)
FORMS = {
    "plain": "time,angle\n" + ROWS,
    "NumPy's": "# time angle\n0.0e0 2.5e-1\n5e-1   -1.5\n1\t2\n",
    "a German drive's": "Achse 1\n\nZeit [ms];Angle (°)\r\n0;0,25\r\n500;-1,5\r\n1000,0;2\r\n",
    "a scope's, with units": "X,angle,\r\nSecond,Volt,\r\n0,0.25,\r\n0.5,-1.5,\r\n1,2,\r\n",
    "a scope's, that counts": "X,angle,Start,Increment,\nSequence,Volt,0,5e-1\n"
    "0,0.25,\n1,-1.5,\n2,2,\n",
    "a scope's, with its settings": "Model,X1\nChannel,angle\nPoints,3\n\nTIME,angle\n" + ROWS,
    "types under the headings": "time,angle\nType,REAL\nSampleTime[ms],500\n" + ROWS,
    "a title that names the series": "angle over time\n\ntime,angle\n" + ROWS,
    "an index, and a temperature": ",T [C],angle,time_us\n0,20,0.25,0\n1,21,-1.5,5e5\n2,20,2,1e6\n",
    "dates": "date,angle\n2024-02-29T23:59:59.5Z,0.25\n2024-03-01T00:00:00Z,-1.5\n"
    "2024-03-01T01:00:00.5+01:00,2\n",
    "past midnight": "Time;angle\n1/2/24 11:59:59,5 PM;0,25\n2/2/24 12:00:00 AM;-1,5\n"
    "2/2/24 12:00:00,5 AM;2\n",
    "rostopic's": "%time,field.angle\n1700000000000000000,0.25\n1700000000500000000,-1.5\n"
    "1700000001000000000,2\n",
    "a slower signal": "t,angle,fast\n0,0.25,1\n0.25,,1\n0.5,-1.5,1\n0.75,,1\n1,2,1\n",
    "a clock of its own": "time,angle_time,angle\n7,0,0.25\n8,0.5,-1.5\n9,1,2\n10,,\n",
    "pages, and a summary": "time,angle\n0,0.25\n\ntime,angle\n0.5,-1.5\n# note\n1,2\nMax,99\n",
    "switched off": "time,angle,mode\n0,0.25,a\n0.5,-1.5,a\n1,2,a\n1.5,1",
    "newest first": "time,angle\n1,2\n0.5,-1.5\n0,0.25\n",
    "a first note of two lines": 'time,note,angle\n0,"a\nb",0.25\n0.5,,-1.5\n1,,2\n',
    "units only on the first page": "time,angle\ns,V\n0,0.25\ntime,angle\n0.5,-1.5\n1,2\n",
    "a clock of its own, in ms": "time,angle_time,angle\ns,ms,V\n7,0,0.25\n8,500,-1.5\n9,1000,2\n",
    "decimal commas in quotes": 'time,angle\n0,"0,25"\n"0,5","-1,5"\n1,2\n',
    "remarks left out": "time,angle,comment\n0,0.25\n0.5,-1.5,stalls\n1,2\n",
    "a row commented out": "time,angle\n0,0.25\n# 0.1,99\n0.5,-1.5\n1,2\n",
    "a note of spaces": f"a{' ' * 200_000}b\n# kp{' ' * 200_000}\ntime,angle\n{ROWS}",
    "PlotJuggler's": "__time,/early,angle\n"
    + "".join(f"1700000000.{at},1,\n" for at in range(9))
    + "1700000001,,0.25\n1700000001.5,,-1.5\n1700000002,,2\n",
    "Rigol's, under its settings": '"Time Scale (s/DIV) =",1E-7,\n"Channel Data","angle","CH 2"\n'
    '"Scale (V/DIV) = ",0.1,2\n"Time (s)","Voltage (V)","Voltage (V)"\n'
    "0,0.25,9\n5E-1,-1.5,9\n1,2,9\n,,\n",
    "Tektronix's": "Record Length,3,,  -0.5,  0.25,\n,,,0,-1.5,\nSource,angle,,0.5,2,\n",
    "LabVIEW's, with no times": LABVIEW.format("5,0E-1") + "\t9\t0,25\n\t9\t-1,5\tok\n\t9\t2\n",
    "LabVIEW's, in segments": LABVIEW.format("0,5")
    + "\t9\t0,25\n\t9\t-1,5\n"
    + LABVIEW.format("0,5").replace(":40,5", ":41,5")
    + "\t9\t2\n",
    "LabVIEW's, with two clocks": "X0\t0\t\t0\nDelta_X\t3\t\t0.5\n"
    "X_Value\tother\tX_Value\tangle\tComment\n0\t9\t0\t0.25\n3\t9\t0.5\t-1.5\n\t\t1\t2\n",
    **{f"TwinCAT's, with {delimiter!r}": TWINCAT.replace(";", delimiter) for delimiter in ";\t,: "},
    "TwinCAT's, with a gap": TWINCAT.replace("Name;fast;Name;a;angle", "Name;angle;Name;a;b").split(
        "\n\n0"
    )[0]
    + "\n\n0;0,25;0;1;1\n500;-1,5;1;1;1\n1000;2;2;1;1\n ; ;3;1;1\nEOF\n",
    "a clock for each channel": "time,other,time,angle\n7,9,0,0.25\n8,9,0.5,-1.5\n9,9,1,2\n10,9\n",
    "labels above the channels": "Label,angle\nTIME,CH1\n" + ROWS,
    "aligned with tabs": "time\t\tangle\n0\t0.25\n0.5\t\t-1.5\n1\t2\n",
    "a banner": "time angle\n0 0.25\n### next page ###\n########\n0.5 -1.5\n1 2\n",
    "quoted": '"time","note","angle"\n"0","a, b",0.25\n0.5,"two\nlines",-1.5\n1,3" pipe,2\n',
}


@pytest.mark.parametrize("form", FORMS)
def test_every_way_of_writing_a_log_gives_the_same_series(read, form):
    series, log = read(FORMS[form])
    assert series["angle"].tolist() == ANGLE
    assert series["angle.time"] - series["angle.time"][0] == pytest.approx(TIME, abs=1e-6)
    assert log["problems"] == {}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_headings_are_read_in_any_encoding(read, encoding):
    series, _ = read("time,Höhe\n" + ROWS, ["Höhe"], encoding)
    assert (series["Höhe"].tolist(), series["Höhe.time"].tolist()) == (ANGLE, TIME)


def test_random_tables_come_back_exactly(read):
    random = np.random.default_rng(0)
    for _ in range(30):
        delimiter, ending = random.choice(list(",;\t| ")), random.choice(["\n", "\r\n", "\r"])
        mark = "." if delimiter == "," else random.choice(list(".,"))
        names = random.permutation(["time", "angle", "other"]).tolist()
        table = {name: random.normal(size=9) * 10.0 ** random.integers(-6, 6) for name in names}
        table["time"].sort()
        table_rows = [
            [repr(table[n][at].item()).replace(".", mark) for n in names] for at in range(9)
        ]
        series, _ = read(ending.join(delimiter.join(row) for row in [names, *table_rows]))
        assert series["angle"].tolist() == table["angle"].tolist()
        assert series["angle.time"].tolist() == table["time"].tolist()


def test_a_position_named_x_is_no_clock_and_the_lack_of_one_is_noted(read):
    series, log = read("%% a plant %%\nx,angle\n\n" + ROWS)
    assert (list(series), series["angle"].tolist()) == (["angle"], ANGLE)
    assert "no clock" in log["notes"][0]


def test_the_study_may_name_the_columns(read):
    series, _ = read("Istwert,Takt\n0.25,0\n-1.5,0.5\n2,1\n", angle="Istwert", time="Takt")
    assert (series["angle"].tolist(), series["angle.time"].tolist()) == (ANGLE, TIME)


@pytest.mark.parametrize(
    "unit", [" [rad/s^2]", "/deg", " in mm", " (N·m)", "[-]", " (m/s²)", " [°C]"]
)
def test_a_unit_is_no_part_of_a_name(read, unit):
    assert read(f"time,angle{unit}\n{ROWS}")[0]["angle"].tolist() == ANGLE


def test_a_file_with_no_headings_is_read_by_the_numbers_of_its_columns(read):
    series, _ = read(ROWS, angle="column 2")
    assert (series["angle"].tolist(), series["angle.time"].tolist()) == (ANGLE, TIME)
    series, log = read("0.25,1\n-1.5,1\n2,1\n", angle="1")
    assert (series["angle"].tolist(), "no clock" in log["notes"][0]) == (ANGLE, True)
    assert read("1,5;0,25\n1,5;-1,5\n3,1;2\n", angle="column 2")[0]["angle"].tolist() == ANGLE


def test_the_study_may_give_a_clock_the_unit_that_it_lacks(read):
    text = "time,angle\n0,0.25\n500,-1.5\n1000,2\n"
    assert read(text)[1]["clock_without_unit"] == "time"
    series, log = read(text, time="time [ms]")
    assert (series["angle.time"].tolist(), log["clock_without_unit"]) == (TIME, None)


def test_microseconds_since_the_start_are_not_taken_for_a_date(read):
    assert read("time,angle\n1200000000,1\n1200004000,2\n")[1]["clock_without_unit"] == "time"
    assert read("time,angle\n1700000000,1\n1700000001,2\n")[1]["clock_without_unit"] is None


@pytest.mark.parametrize("form", FORMS)
def test_rows_read_at_once_or_one_by_one_give_the_same(read, monkeypatch, form):
    whole = read(FORMS[form])
    for size in (1, 12, 25):
        monkeypatch.setattr(csv_samples, "_BLOCK", size)
        np.testing.assert_equal(read(FORMS[form]), whole)


def test_a_damaged_file_is_read_or_refused_alike_by_blocks_and_by_rows(tmp_path, monkeypatch):
    def outcome():
        try:
            series, log = read_log(path, ["angle"], ["kp"])
        except FileError as error:
            return str(error)
        assert "angle" in series or "angle" in log["problems"]
        return series, log

    random, path = np.random.default_rng(0), tmp_path / "log.csv"
    for form in [*(text for text in FORMS.values() if len(text) < 999)] * 4:
        content = bytearray(form.encode())
        for at in random.integers(len(content), size=3):
            content[at] = random.choice(list(b'\x00\xff\n\r\t ",;#9e'))
        path.write_bytes(content[: random.integers(2 * len(content))])
        by_blocks = outcome()
        with monkeypatch.context() as patch:
            patch.setattr(csv_samples.CsvSamples, "_add_at_once", lambda *_: False)
            np.testing.assert_equal(by_blocks, outcome(), repr(path.read_bytes()))
    np.save(tmp_path / "log.npy", random.normal(size=(500, 2)))
    with pytest.raises(FileError, match="is not a text file"):
        read_log(tmp_path / "log.npy", ["angle"])


def test_entries_of_an_array_are_one_series(read):
    assert read("t,q[0],q[1]\n0,1,2\n1,3,4\n", ["q"])[0]["q"].tolist() == [[1, 2], [3, 4]]
    series, _ = read("t,q[0],q[1]\n0,1,2\n1,,99\n2,3,4\n", ["q"])
    np.testing.assert_equal(series["q"], [[1, 2], [math.nan, 99], [3, 4]])


def test_a_gain_that_changes_in_a_log_that_runs_backwards_is_not_misplaced(read):
    _, log = read("t,angle,kp\n2,1,5\n1,1,5\n0,1,4\n")
    assert log["settings"]["kp"] == [(-math.inf, "5"), (-math.inf, "4")]


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("# ki = 1, Kp = 4.5\ntime,angle\n" + ROWS, ["4.5"]),
        ('# {"kp": 4.5}\ntime,angle\n' + ROWS, ["4.5"]),
        ("kp [1/s];4,5\ntime;angle\n0;1\n1;2\n", ["4,5"]),
        ("time,angle,kp\n0,1,4.5\n1,1,4.5\n2,1,5\n", ["4.5", "5"]),
        ("# kp=4\ntime,angle\n0,1\n# kp=5\n1,2\n", ["4", "5"]),
        ("time,angle,kp.x\n0,1,3\n1,1,3\n", []),
        ("# vel_kp = 3\ntime,angle\n" + ROWS, []),
        ("time,angle,kp\n" + "".join(f"{at},1,{at}\n" for at in range(30)), []),
    ],
)
def test_gains_are_found_in_notes_and_columns(read, text, values):
    assert [value for _, value in read(text)[1]["settings"].get("kp", [])] == values


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("time,angel\n" + ROWS, "log.csv:1: has no column 'angle'; did you mean 'angel'?"),
        ("time,angle [deg],angle [rad]\n0,1,2\n", "could be 'angle [deg]' (column 2) or"),
        ("time,angle\n0,1\n1,OVER\n2,1\n", "log.csv:3: 'OVER' is not a number"),
        *((f"time,{near}\n{ROWS}", f"did you mean '{near}'?") for near in NEAR_MATCHES),
        ("Plot,angle\ntime,angle (setpoint)\n" + ROWS, "did you mean 'angle (setpoint)'?"),
        ("angle,deg\n,time,speed\n0,0,1\n1,1,1\n", "log.csv:2: has no column 'angle'"),
        ("Trigger,angle\n\ntime,speed\n" + ROWS, "log.csv:3: has no column 'angle'"),
        ("angle\n1\n########\n2\n", "log.csv:3: '########' is not a number"),
        ("time;angle;version\n0,5;1.234;1.5\n1,5;2;1.5\n", "log.csv:2: '1.234' could be"),
        (ROWS, "`log_names: {angle: column 2}`"),
        ("time,angle\n0,1\n1,1\x009\n2,1\n", "log.csv:3: '1\\x009' is not a number"),
        ('time,angle\n"0,5",1\n"1,5",1.234\n', "log.csv:3: '1.234' could be 1.234 or 1234"),
        ("time;angle\n0,5;1\n1,5;1.234\n", "log.csv:3: '1.234' could be 1.234 or 1234"),
    ],
)
def test_a_series_in_doubt_has_its_problem_named(read, text, problem):
    series, log = read(text)
    assert problem in log["problems"]["angle"]
    assert np.isnan(series.get("angle", math.nan)).any()


def test_a_signal_that_stops_before_the_log_does_ends_in_nan(read):
    lines = "".join(f"{at},{1 if at < 5 else ''}\n" for at in range(10))
    series, _ = read("time,angle\n" + lines)
    assert (series["angle.time"][-1], math.isnan(series["angle"][-1])) == (9, True)


@pytest.mark.parametrize(
    ("text", "error"),
    [
        ("", "is empty"),
        ("time,angle\n", "has no rows of numbers"),
        ("time,angle\n0,1\noops,99\n2,1\n", "log.csv:3: 'oops' is not a number, and more rows"),
        ("time,angle\n#N/A,99\n1,1\n", "log.csv:2: '#N/A' is not a number"),
        ("time,angle\n,99\n1,1\n", "log.csv:2: the row has no time"),
        ("time,angle\n0,1\n0,5,1,5\n", "log.csv:3: has 4 cells, but there are 2 headings"),
        ('time,angle,note\n0,1,"a\n1,99,b"\n2,1,c\n', "log.csv:2: a quotation mark is misplaced"),
        ("time,angle\n0,1\n########,99\n2,1\n", "log.csv:3: '########' is not a number"),
        ("time,angle\n0,1\n1,1\n########,99\n", "log.csv:4: '########' is not a number"),
        ("time,angle\n0,1\n####,####\n2,1\n", "log.csv:3: '####' is not a number"),
        ("time,angle\n####,####\n1,1\n2,1\n", "log.csv:2: '####' is not a number"),
        ("time,angle\n0,1\n1,1\n####,#NUM!\n", "log.csv:4: '####' is not a number"),
        ("a,time,angle,b\n1,0,1,1\n99,,\n1,1,1,1\n", "log.csv:3: has 3 cells"),
        ("time;angle\n###;99\n1;1\n2;1\n", "log.csv:2: '###' is not a number"),
        ("time;angle\n0;1\n1;1\n#¡VALOR!;99\n", "log.csv:4: '#¡VALOR!' is not a number"),
        ("time,angle\n0,1\n1,1\n,99\n", "log.csv:4: the row has no time"),
        ("time,angle\n0,1\n1,1\nErr:502,99\n", "log.csv:4: 'Err:502' is not a number"),
        ("time,a,angle,b\n0,1,2,3\n1,99,3\n2,1,2,3\n", "log.csv:3: has 3 cells, but there are 4"),
        ("time,a,angle,b\n0,99,3\n1,99,3\n", "log.csv:2: has 3 cells"),
        ("time,a,angle,b\n0,1,2,3,\n1,99,3,\n2,1,2,3,\n", "log.csv:3: has 4 cells, but others"),
        ("time,a,angle,b,note\n0,1,2,3\n1,99,3,hot\n2,1,2,3\n", "log.csv:3: has 4 cells"),
        ('time,a,angle,b\n0,"x",2,3\n1,"y,z",3\n', "log.csv:3: has 3 cells"),
        ("time a angle b\n0 1 2 3\n1 99 3\n2 1 2 3\n", "log.csv:3: has 3 cells"),
        ("time,angle\n45365.43,1\n45365.44,1\n", r"a spreadsheet's dates.*time \[d\]"),
        ("PK\x03\x04", "is a workbook or an archive"),
        ("scope" + "waveform\x00" * 100, "is not a text file"),
    ],
)
def test_no_row_is_dropped_or_shifted_in_silence(read, text, error):
    with pytest.raises(FileError, match=error):
        read(text)


def test_a_log_past_a_limit_on_size_is_refused(read, monkeypatch):
    monkeypatch.setattr(contents, "MOST_SENT", 2)
    with pytest.raises(FileError, match="more than 2 numbers"):
        read(FORMS["plain"])
    monkeypatch.setattr(reading, "MAX_LOG_FILE_BYTES", 10)
    with pytest.raises(FileError, match="is larger than"):
        read(FORMS["plain"])


def test_memory_does_not_grow_with_the_columns_that_are_not_read(tmp_path):
    def peak(rows):
        columns = {"time": np.arange(rows), "angle": np.ones(rows)}
        columns |= {f"other{at}": np.full(rows, math.pi) for at in range(10)}
        path = write_csv(tmp_path / "wide.csv", columns)
        tracemalloc.start()
        try:
            assert len(read_log(path, ["angle"])[0]["angle"]) == rows
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    # All twelve columns would take 96 bytes a row.
    assert peak(40_000) - peak(6_000) < 34_000 * 40


def test_a_log_is_read_without_pandas(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    assert list(read(f"time,angle\n{ROWS}")[0]["angle"]) == ANGLE
