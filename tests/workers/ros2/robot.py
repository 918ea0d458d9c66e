"""The example's joint, with faults on request. It runs under ROS's Python.

Each line of standard input is a JSON object of faults, and is answered with the robot's state. Its
time is simulated and runs fast, unless the argument is `real-time`.
"""

import json
import runpy
import select
import sys
import time
from pathlib import Path

import rclpy
from rcl_interfaces.msg import FloatingPointRange, ParameterDescriptor, SetParametersResult
from rclpy.action import ActionServer, CancelResponse, GoalResponse
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.duration import Duration
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
from rclpy.task import Future
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64, Header
from std_srvs.srv import Trigger
from test_msgs.action import Fibonacci

EXAMPLE = runpy.run_path(Path(__file__).parents[3] / "examples/ros2/joint.py")
SIMULATED = "real-time" not in sys.argv
CLOCK_OFFSET = 500 * 10**9
"""In real time, the robot's computer is this far behind."""


class Robot(EXAMPLE["Joint"]):
    def __init__(self):
        super().__init__()
        self.faults, self.events, self.since, self.moves = {}, [], 0, []
        self.declare_parameter("taps", 3)
        self.declare_parameter("serial", 1.0, ParameterDescriptor(read_only=True))
        share = [FloatingPointRange(from_value=0.0, to_value=1.0)]
        self.declare_parameter("share", 0.5, ParameterDescriptor(floating_point_range=share))
        tenths = [FloatingPointRange(from_value=0.0, to_value=100.0, step=0.1)]
        self.declare_parameter("notch", 0.5, ParameterDescriptor(floating_point_range=tenths))
        self.in_use = self.gains()
        self.create_service(
            Trigger, "~/reload", self.reload, callback_group=ReentrantCallbackGroup()
        )
        self.create_service(Trigger, "~/hang", self.hang, callback_group=ReentrantCallbackGroup())
        self.create_subscription(Header, "/stamp", self.note_stamp, 10)
        self.late = None
        self.add_pre_set_parameters_callback(self.alter)
        self.add_on_set_parameters_callback(self.accept)
        self.fast = self.create_publisher(JointState, "/fast_states", qos_profile_sensor_data)
        self.create_publisher(Float64, "/silent", 10)
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self.create_publisher(Float64, "/once", latched).publish(Float64())
        self.create_subscription(Float64, "/latched_target", self.set_target, latched)
        strict = QoSProfile(depth=1, deadline=Duration(seconds=1))
        self.create_subscription(Float64, "/strict_target", self.set_target, strict)
        self.action = ActionServer(
            self,
            Fibonacci,
            "/move",
            self.move,
            callback_group=ReentrantCallbackGroup(),
            goal_callback=lambda goal: GoalResponse(2 if goal.order >= 0 else 1),
            cancel_callback=lambda _: CancelResponse.ACCEPT,
        )
        if SIMULATED:
            for timer in list(self.timers):
                self.destroy_timer(timer)
            self.time, self.ticks = 10**9, self.create_publisher(Clock, "/clock", 10)
            self.set_parameters([Parameter("use_sim_time", value=True)])

    def gains(self):
        return [self.get_parameter(name).value for name in EXAMPLE["GAINS"]]

    def alter(self, parameters):
        most = self.faults.get("clamp", 1e9)
        return [
            Parameter(each.name, value=min(each.value, most)) if "gains" in each.name else each
            for each in parameters
        ]

    def accept(self, parameters):
        if not self.faults.get("lazy"):
            self.in_use = [each.value for each in parameters]
        if parameters[0].value == self.faults.get("refuse_value"):
            return SetParametersResult(successful=False, reason="another callback objects")
        if self.faults.get("refuse") or (self.faults.get("refuse_later") and self.target):
            return SetParametersResult(successful=False, reason="the drive is locked")
        self.events.append(["gains", *(each.value for each in parameters)])
        return SetParametersResult(successful=True)

    async def reload(self, request, response):
        if self.faults.get("busy") and self.target:
            await self.hang(request, response)
        self.in_use, response.success = self.gains(), True
        return response

    async def hang(self, _request, _response):
        await Future(executor=self.executor)

    def note_stamp(self, header):
        ours = self.get_clock().now().nanoseconds - CLOCK_OFFSET
        self.events.append(["age", ours / 1e9 - header.stamp.sec - header.stamp.nanosec / 1e9])

    def set_target(self, message):
        super().set_target(message)
        self.since = self.time
        self.events.append(["target", message.data])

    def clear_integral(self, request, response):
        self.angle = self.speed = 0.0
        super().clear_integral(request, response)
        if self.faults.get("service"):
            response.success, response.message = False, "the brake is on"
        return response

    async def move(self, goal):
        """Goes to 1, and takes `order` tenths of a second."""
        self.set_target(Float64(data=1.0))
        self.moves.append((goal, over := Future(executor=self.executor)))
        await over
        if goal.is_cancel_requested:
            self.events.append(["cancelled"])
            goal.canceled()
        else:
            (goal.abort if self.faults.get("action") else goal.succeed)()
        return Fibonacci.Result()

    def report(self):
        into = (self.time - self.since) / 1e9
        for goal, over in list(self.moves):
            if goal.is_cancel_requested or into > goal.request.order / 10:
                self.moves.remove((goal, over))
                over.set_result(None)

        def suffers(fault):
            start, end = self.faults.get(fault, (0, 0))
            return self.target and start <= into < end

        stamp = self.since if suffers("frozen") else self.time
        stamp -= 0 if SIMULATED else CLOCK_OFFSET
        angle = float("nan") if suffers("nan") else self.angle
        state = JointState(name=["wrist", "elbow"], position=[0.0, angle])
        state.effort = [0.0, self.torque]
        state.header.stamp.sec, state.header.stamp.nanosec = divmod(stamp, 10**9)
        if SIMULATED:
            tick = Clock()
            tick.clock.sec, tick.clock.nanosec = divmod(self.time, 10**9)
            self.ticks.publish(tick)
        if self.faults.get("second_publisher") and not self.late:
            self.late = self.create_publisher(JointState, "/joint_states", qos_profile_sensor_data)
        if self.late and not self.faults.get("second_publisher"):
            self.late = self.destroy_publisher(self.late) and None
        if not suffers("dropout"):
            self.states.publish(state)
            self.fast.publish(state)
            self.efforts.publish(Float64(data=self.torque))
            self.report_loop(state.header)


rclpy.init()
robot, executor, due = Robot(), rclpy.get_global_executor(), 0
executor.add_node(robot)
while True:
    executor.spin_once(timeout_sec=0.002)
    if SIMULATED and time.monotonic() > due and not (robot.faults.get("pause") and robot.target):
        robot.advance()
        due = time.monotonic() + 0.002
    if select.select([sys.stdin], [], [], 0)[0]:
        if not (line := sys.stdin.readline()):
            break
        if (faults := json.loads(line)) is not None:
            robot.faults = {}
            robot.set_parameters([Parameter(n, value=v) for n, v in EXAMPLE["GAINS"].items()])
            robot.angle = robot.speed = robot.target = robot.integral = 0.0
            robot.faults, robot.events, robot.in_use = faults, [], robot.gains()
        state = {"gains": robot.gains(), "events": robot.events, "target": robot.target}
        state |= {"in_use": robot.in_use, "wiggle": robot.wiggle}
        print(json.dumps(state), flush=True)
