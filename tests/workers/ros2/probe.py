"""Runs the bridge on many settings in one process, under ROS's Python, and prints its errors.

To find that something is missing takes all of the bridge's patience. So here that is short, and a
case is tried again if discovery was slower still.
"""

import json
import sys
import time
from pathlib import Path

import rclpy

sys.path.insert(0, str(Path(__file__).parents[3] / "workers/msafeopt_workers/ros2"))
from bridge.loop import EventLoop
from bridge.server import Bridge, answer


def error_of(settings, examples):
    bridge = Bridge(loop, settings, lambda _: None)
    values = {name: each[0] for name, each in examples.items()}
    reply = answer(bridge, {"do": "look", "examples": examples, "recover": False})
    if "error" not in reply:
        trial = {"values": values, "limits": [], "steps": settings["steps"][0], "table": None}
        reply = answer(bridge, {"do": "trial", **trial})
    for subscription in list(loop.node.subscriptions):
        loop.node.destroy_subscription(subscription)
    return reply.get("error", "")


rclpy.init()
loop, errors = EventLoop(0.4, lambda: None), []
for expected, *case in json.load(sys.stdin):
    deadline = time.monotonic() + 15
    while expected not in (error := error_of(*case)) and time.monotonic() < deadline:
        pass
    errors.append(error)
print(json.dumps(errors))
