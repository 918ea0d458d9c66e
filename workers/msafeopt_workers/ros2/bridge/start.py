"""Loads ROS, or tells the evaluator why this Python cannot."""

import json
import socket
import sys


def main() -> None:
    """The argument is the descriptor of the socket to the evaluator."""
    connection = socket.socket(fileno=int(sys.argv.pop()))
    try:
        from .server import serve
    except Exception as error:
        problem = (
            f"{sys.executable} cannot load ROS 2 ({str(error).splitlines()[0]}). Source ROS's"
            " setup.bash first, and set the option `python` to the one that has rclpy, 3.10 or"
            " later, such as /usr/bin/python3"
        )
        connection.recv(1 << 20)  # To close on unread settings would discard the reply.
        connection.sendall(json.dumps({"error": problem, "no_robot": True}).encode() + b"\n")
    else:
        serve(connection)
