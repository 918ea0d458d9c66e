"""Log files of every kind, written by the libraries that write real ones."""

import struct

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore

BOOT, EPOCH = 112.5, 1_700_000_000
"""Seconds: where the clocks of a ULog and of a bag begin."""


def write_csv(path, columns, notes=""):
    rows = (",".join(map(repr, row)) for row in np.column_stack([*columns.values()]).tolist())
    path.write_text(notes + "\n".join([",".join(columns), *rows]) + "\n")
    return path


def write_ulog(path, topics, parameters=(), changes=()):
    """By PX4's specification, since pyulog writes only what it has read.

    `topics` maps a name and an instance to columns with a `time`. A change is (time, name, value).
    """

    def message(kind, body):
        return struct.pack("<HB", len(body), ord(kind)) + body

    def parameter(name, value):
        key = f"float {name}".encode()
        return message("P", bytes([len(key)]) + key + struct.pack("<f", value))

    formats, subscriptions = [], []
    timed = [(time, parameter(name, value)) for time, name, value in changes]
    for id, ((topic, instance), columns) in enumerate(topics.items()):
        fields = {name: values for name, values in columns.items() if name != "time"}
        types = (
            f"float{f'[{v.shape[1]}]' if v.ndim > 1 else ''} {name};" for name, v in fields.items()
        )
        formats.append(message("F", f"{topic}:uint64_t timestamp;{''.join(types)}".encode()))
        subscriptions.append(message("A", struct.pack("<BH", instance, id) + topic.encode()))
        rows = np.column_stack([*fields.values()]).astype("<f4")
        for time, row in zip(columns["time"], rows, strict=True):
            head = struct.pack("<HQ", id, round((BOOT + time) * 1e6))
            timed.append((time, message("D", head + row.tobytes())))
    header = b"ULog\x01\x12\x35\x01" + struct.pack("<Q", round(BOOT * 1e6))
    initial = [parameter(*each) for each in dict(parameters).items()]
    data = [body for _, body in sorted(timed, key=lambda each: each[0])]
    path.write_bytes(b"".join([header, *formats, *initial, *subscriptions, *data]))
    return path


def write_bag(folder, kind, time, angle, gains=(), stamps_from=EPOCH):
    """`kind` is ros1, sqlite3 or mcap. A gain is (time, node, name, value). Returns the path.

    `/joint_states` has the elbow at `angle`, and arrives 2 ms late. `/target` is 1, with no stamp.
    """
    ros1 = kind == "ros1"
    store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.LATEST)

    def new(kind, *fields):
        return store.types[kind.replace("/", "/msg/")](*fields)

    def stamp(at):
        return new("builtin_interfaces/Time", *divmod(round(at * 1e9) + stamps_from * 10**9, 10**9))

    messages, none = [], np.array([])
    for at, value in zip(time.tolist(), angle, strict=True):
        header = new("std_msgs/Header", *[0] * ros1, stamp(at), "")
        names, positions = ["wrist", "elbow"], np.array([-1.0, value])
        joints = new("sensor_msgs/JointState", header, names, positions, none, none)
        messages += [
            (at + 0.002, "/joint_states", joints),
            (at, "/target", new("std_msgs/Float64", 1.0)),
        ]
    for at, node, name, value in gains:
        if ros1:
            gain = new("dynamic_reconfigure/DoubleParameter", name, value)
            config = new("dynamic_reconfigure/Config", [], [], [], [gain], [])
            messages.append((at, f"{node}/parameter_updates", config))
        else:
            arrays = (none.astype(each) for each in (np.uint8, bool, np.int64, float))
            double = new("rcl_interfaces/ParameterValue", 3, False, 0, value, "", *arrays, [])
            changed = [new("rcl_interfaces/Parameter", name, double)]
            event = new("rcl_interfaces/ParameterEvent", stamp(0), node, [], changed, [])
            messages.append((at, "/parameter_events", event))

    path = folder / ("step.bag" if ros1 else "step")
    if ros1:
        writer, serialize = rosbag1.Writer(path), store.serialize_ros1
    else:
        plugin = rosbag2.StoragePlugin[kind.upper()]
        writer = rosbag2.Writer(path, version=9, storage_plugin=plugin)
        serialize = store.serialize_cdr
    with writer:
        types = {topic: message.__msgtype__ for _, topic, message in messages}
        connections = {t: writer.add_connection(t, types[t], typestore=store) for t in types}
        for at, topic, message in sorted(messages, key=lambda each: each[0]):
            arrival = EPOCH * 10**9 + round(at * 1e9)
            writer.write(connections[topic], arrival, serialize(message, types[topic]))
    return path
