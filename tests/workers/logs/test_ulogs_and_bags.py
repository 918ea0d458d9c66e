import sqlite3
import sys
from contextlib import closing

import numpy as np
import pytest
from rosbags import rosbag2
from rosbags.typesys import Stores, get_typestore
from tests.logs import BOOT, EPOCH, write_bag, write_ulog
from tests.steps import step

from msafeopt_workers.logs import FileError, read_log

TIME = np.linspace(0, 1, 21)
ANGLE = step(TIME)
ELBOW = "/joint_states.position[elbow]"


@pytest.fixture
def ulog(tmp_path):
    topics = {
        ("attitude", 0): {"time": TIME, "roll": ANGLE, "q": np.column_stack([ANGLE, -ANGLE])},
        ("gyro", 0): {"time": TIME[::2], "x": TIME[::2]},
        ("gyro", 1): {"time": TIME[::4], "x": -TIME[::4]},
    }
    return write_ulog(tmp_path / "a.ulg", topics, {"P": 0.14, "I": 1}, [(0.52, "P", 0.25)])


def test_a_ulog_gives_each_series_on_its_own_clock(ulog):
    series, log = read_log(ulog, ["attitude.roll", "attitude.q", "attitude.q[1]", "gyro[1].x"])
    assert series["attitude.roll"] == pytest.approx(ANGLE)
    assert series["attitude.roll.time"] == pytest.approx(BOOT + TIME)
    assert series["attitude.q"][:, 1].tolist() == series["attitude.q[1]"].tolist()
    assert series["gyro[1].x"] == pytest.approx(-TIME[::4])
    assert series["gyro[1].x.time"] == pytest.approx(BOOT + TIME[::4])
    assert log["problems"] == {}


def test_a_ulog_gives_its_parameters_and_when_they_changed(ulog):
    _, log = read_log(ulog, ["attitude.roll"], ["kp", "kd"], {"kp": "P"})
    assert log["settings"] == {"kp": [(-np.inf, pytest.approx(0.14)), (BOOT + 0.5, 0.25)]}


def test_a_wrong_name_in_a_ulog_gets_the_right_ones(ulog):
    problems = read_log(ulog, ["atitude.roll", "attitude.rol", "gyro[2].x"])[1]["problems"]
    assert "did you mean 'attitude'? It has attitude, gyro" in problems["atitude.roll"]
    assert "did you mean 'roll'?" in problems["attitude.rol"]
    assert "It has gyro[0], gyro[1]" in problems["gyro[2].x"]


@pytest.mark.parametrize("kind", ["ros1", "sqlite3", "mcap"])
def test_a_bag_gives_signals_by_their_stamps_and_the_gains(tmp_path, kind):
    path = write_bag(tmp_path, kind, TIME, ANGLE, [(-1, "/arm", "kp", 4), (0.502, "/arm", "kp", 5)])
    wanted = [ELBOW, "joint_states.position", "/target.data"]
    for each in [path, *(path.iterdir() if path.is_dir() else ())]:
        series, log = read_log(each, wanted, ["kp"])
        assert series[ELBOW].tolist() == ANGLE.tolist()
        assert series[f"{ELBOW}.time"] - EPOCH == pytest.approx(TIME, abs=1e-6)
        assert series["joint_states.position"].shape == (21, 2)
        assert series["/target.data.time"] - EPOCH == pytest.approx(TIME, abs=1e-6)
        first = -np.inf if kind == "ros1" else EPOCH
        assert log["settings"]["kp"] == [(first, 4), (pytest.approx(EPOCH + 0.5, abs=1e-6), 5)]


def test_under_simulated_time_a_signal_and_a_target_with_no_stamp_share_a_clock(tmp_path):
    path = write_bag(tmp_path, "mcap", TIME, ANGLE, stamps_from=0)
    assert read_log(path, [ELBOW])[0][f"{ELBOW}.time"] == pytest.approx(TIME)
    series, _ = read_log(path, [ELBOW, "/target.data"])
    assert series[f"{ELBOW}.time"] - series["/target.data.time"] == pytest.approx(0.002, abs=1e-6)


def test_a_bag_that_defines_no_types_is_read_by_the_standard_ones(tmp_path):
    (path,) = write_bag(tmp_path, "sqlite3", TIME, ANGLE).glob("*.db3")
    with closing(sqlite3.connect(path)) as database:
        database.executescript("DROP TABLE message_definitions; UPDATE schema SET schema_version=3")
    assert read_log(path, [ELBOW])[0][ELBOW].tolist() == ANGLE.tolist()


def write_ranges(folder, store, readings, service=False):
    """A reading is (topic, arrival, stamp, range)."""
    store, kind = get_typestore(store), "sensor_msgs/msg/Range"
    types = store.types
    with rosbag2.Writer(folder / "bag", version=9) as writer:
        topics = {r[0] for r in readings}
        connections = {t: writer.add_connection(t, kind, typestore=store) for t in topics}
        if service:
            event = "example_interfaces/srv/AddTwoInts_Event"
            definition = {"msgdef": "int64 a\n---\nint64 sum\n", "rihs01": "RIHS01_" + "0" * 64}
            writer.write(writer.add_connection("/add/_service_event", event, **definition), 0, b"")
        for topic, arrival, stamp, value in readings:
            time = types["builtin_interfaces/msg/Time"](*divmod(round(stamp * 1e9), 10**9))
            fields = [types["std_msgs/msg/Header"](time, ""), 0, 1, 0, 9, value, 0]
            message = types[kind](*fields[: len(store.fielddefs[kind][1])])
            writer.write(
                connections[topic], round(arrival * 1e9), store.serialize_cdr(message, kind)
            )
    return folder / "bag"


STEADY = [("/a", 100 + at, 100 + at, 1) for at in TIME]


def test_a_service_in_a_bag_does_not_keep_its_topics_from_being_read(tmp_path):
    path = write_ranges(tmp_path, Stores.LATEST, STEADY, service=True)
    assert read_log(path, ["/a.range"])[0]["/a.range"].tolist() == [1] * 21


def test_a_standard_type_is_read_as_it_was_in_humble(tmp_path):
    (path,) = write_ranges(tmp_path, Stores.ROS2_HUMBLE, STEADY).glob("*.db3")
    with closing(sqlite3.connect(path)) as database:
        database.executescript("DROP TABLE message_definitions; UPDATE schema SET schema_version=3")
    assert read_log(path, ["/a.range"])[0]["/a.range"].tolist() == [1] * 21


@pytest.mark.parametrize("topic", ["/a", "/b"])
@pytest.mark.parametrize("arrivals", [(100.51, 100.56), (101.01, 101.06)])
@pytest.mark.parametrize("offset", [-100, -5, 5, 3600])
def test_a_publisher_with_another_clock_is_put_on_the_recorders(tmp_path, topic, arrivals, offset):
    other = [(topic, at, at + offset, 8) for at in arrivals]
    path = write_ranges(tmp_path, Stores.LATEST, STEADY + other)
    series, _ = read_log(path, ["/a.range", f"{topic}.range"])
    high = series[f"{topic}.range"] == 8
    assert series[f"{topic}.range.time"][high] == pytest.approx(arrivals)


@pytest.mark.parametrize("rate", [0.1, 100])
def test_simulated_time_may_run_at_any_rate(tmp_path, rate):
    path = write_ranges(tmp_path, Stores.LATEST, [("/a", 100 + at, rate * at, 1) for at in TIME])
    assert read_log(path, ["/a.range"])[0]["/a.range.time"] == pytest.approx(rate * TIME)


def test_a_wrong_name_in_a_bag_gets_the_right_ones(tmp_path):
    expected = {
        "/angle.data": "It has /joint_states, /target",
        "/target": "add one of its fields: data",
        "/joint_states.positon": "did you mean position?",
        "/joint_states.position[knee]": "there are elbow, wrist",
        "/joint_states.effort": "effort is empty",
    }
    series, log = read_log(write_bag(tmp_path, "mcap", TIME, ANGLE), expected)
    assert not series
    assert all(words in log["problems"][name] for name, words in expected.items())


def test_a_gain_that_two_nodes_have_needs_its_node(tmp_path):
    path = write_bag(tmp_path, "mcap", TIME, ANGLE, [(-1, "/arm", "kp", 4), (-1, "/leg", "kp", 9)])
    with pytest.raises(FileError, match="both /arm and /leg have a parameter kp"):
        read_log(path, [ELBOW], ["kp"])
    assert read_log(path, [ELBOW], ["kp"], {"kp": "/leg.kp"})[1]["settings"]["kp"][0][1] == 9


def test_what_is_no_whole_log_gets_a_clear_error(tmp_path, ulog):
    bag = write_bag(tmp_path, "ros1", TIME, ANGLE)
    bag.write_bytes(bag.read_bytes()[:5000])
    ulog.write_bytes(ulog.read_bytes()[:10])
    errors = {bag: "rosbag reindex", ulog: "damaged", tmp_path: "folder", tmp_path / "x": "no such"}
    for path, error in errors.items():
        with pytest.raises(FileError, match=error):
            read_log(path, ["a.b"])


def test_without_the_extra_the_error_says_how_to_get_it(tmp_path, ulog, monkeypatch):
    bag = write_bag(tmp_path, "ros1", TIME, ANGLE)
    for path, module in ((ulog, "pyulog"), (bag, "rosbags")):
        monkeypatch.setitem(sys.modules, module, None)
        with pytest.raises(FileError, match=r"pip install 'msafeopt\[logs\]'"):
            read_log(path, ["a.b"])
