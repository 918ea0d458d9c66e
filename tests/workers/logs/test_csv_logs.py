import math
import tracemalloc

import numpy as np
import pytest
from tests.logs import write_csv

from msafeopt_workers.logs import LogError, contents, read_log, reading

TIME, ANGLE = [0, 0.5, 1], [0.25, -1.5, 2]
ROWS = "0,0.25\n0.5,-1.5\n1,2\n"


@pytest.fixture
def read(tmp_path):
    def read(text, series=("angle",), encoding="utf-8", **names):
        (tmp_path / "log.csv").write_bytes(text.encode(encoding))
        return read_log(tmp_path / "log.csv", series, ["kp"], names)

    return read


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
    "quoted": '"time","note","angle"\n"0","a, b",0.25\n0.5,"two\nlines",-1.5\n1,3" pipe,2\n',
}


@pytest.mark.parametrize("form", FORMS)
def test_every_way_of_writing_a_log_gives_the_same_series(read, form):
    series, log = read(FORMS[form])
    assert series["angle"].tolist() == ANGLE
    assert series["angle.time"] - series["angle.time"][0] == pytest.approx(TIME, abs=1e-6)
    assert log["problems"] == {}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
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
        rows = [[repr(table[n][at].item()).replace(".", mark) for n in names] for at in range(9)]
        series, _ = read(ending.join(delimiter.join(row) for row in [names, *rows]))
        assert series["angle"].tolist() == table["angle"].tolist()
        assert series["angle.time"].tolist() == table["time"].tolist()


def test_a_position_named_x_is_no_clock_and_the_lack_of_one_is_noted(read):
    series, log = read("%% a plant %%\nx,angle\n\n" + ROWS)
    assert (list(series), series["angle"].tolist()) == (["angle"], ANGLE)
    assert "no clock" in log["notes"][0]


def test_the_study_may_name_the_columns(read):
    series, _ = read("Istwert,Takt\n0.25,0\n-1.5,0.5\n2,1\n", angle="Istwert", time="Takt")
    assert (series["angle"].tolist(), series["angle.time"].tolist()) == (ANGLE, TIME)


def test_entries_of_an_array_are_one_series(read):
    assert read("t,q[0],q[1]\n0,1,2\n1,3,4\n", ["q"])[0]["q"].tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("# ki = 1, Kp = 4.5\ntime,angle\n" + ROWS, ["4.5"]),
        ('# {"kp": 4.5}\ntime,angle\n' + ROWS, ["4.5"]),
        ("kp [1/s];4,5\ntime;angle\n0;1\n1;2\n", ["4,5"]),
        ("time,angle,kp\n0,1,4.5\n1,1,4.5\n2,1,5\n", ["4.5", "5"]),
        ("# kp=4\ntime,angle\n0,1\n# kp=5\n1,2\n", ["4", "5"]),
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
        ("time;angle\n0,5;1\n1,5;1.234\n", "log.csv:3: '1.234' could be 1.234 or 1234"),
    ],
)
def test_a_series_in_doubt_has_its_problem_named(read, text, problem):
    series, log = read(text)
    assert problem in log["problems"]["angle"]
    assert np.isnan(series.get("angle", math.nan)).any()


def test_a_signal_that_stops_before_the_log_does_ends_in_nan(read):
    rows = "".join(f"{at},{1 if at < 5 else ''}\n" for at in range(10))
    series, _ = read("time,angle\n" + rows)
    assert (series["angle.time"][-1], math.isnan(series["angle"][-1])) == (9, True)


@pytest.mark.parametrize(
    ("text", "error"),
    [
        ("", "is empty"),
        (ROWS, "has no headings"),
        ("time,angle\n", "has no headings with numbers under them"),
        ("time,angle\n0,1\noops,99\n2,1\n", "log.csv:3: 'oops' is not a number, and more rows"),
        ("time,angle\n#N/A,99\n1,1\n", "log.csv:2: '#N/A' is not a number"),
        ("time,angle\n,99\n1,1\n", "log.csv:2: the row has no time"),
        ("time,angle\n0,1\n0,5,1,5\n", "log.csv:3: has 4 cells, but there are 2 headings"),
        ('time,angle,note\n0,1,"a\n1,99,b"\n2,1,c\n', "log.csv:2: a quotation mark is not closed"),
        ("PK\x03\x04", "is a workbook or an archive"),
        ("scope" + "waveform\x00" * 100, "is no CSV file, ULog or bag"),
    ],
)
def test_no_row_is_dropped_or_shifted_in_silence(read, text, error):
    with pytest.raises(LogError, match=error):
        read(text)


def test_a_log_past_a_limit_on_size_is_refused(read, monkeypatch):
    monkeypatch.setattr(contents, "MOST_SENT", 2)
    with pytest.raises(LogError, match="more than 2 numbers"):
        read(FORMS["plain"])
    monkeypatch.setattr(reading, "MAX_LOG_FILE_BYTES", 10)
    with pytest.raises(LogError, match="is larger than"):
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
