"""A ROS 2 node with a simulated joint under PID control, to try `study.yaml` on.

It needs rclpy, sensor_msgs and std_srvs, and knows nothing of msafeopt. Run: python3 joint.py
"""

import contextlib
from collections import deque

import rclpy
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64
from std_srvs.srv import Trigger

STEP = 0.001  # s, of the controller and the simulation
STEPS_PER_MESSAGE = 10
DELAY = 10  # steps, from the controller to the motor
INERTIA, FRICTION, LOAD = 0.05, 0.1, 0.2  # kg m2, N m s/rad, N m
GAINS = {"gains.elbow.p": 2.0, "gains.elbow.i": 0.5, "gains.elbow.d": 0.5}


class Joint(Node):
    def __init__(self):
        super().__init__("arm_controller")
        for name, value in GAINS.items():
            self.declare_parameter(name, value)
        self.angle = self.speed = self.target = self.integral = self.torque = 0.0
        self.wiggle = self.demand = 0.0
        self.commands = deque([0.0] * DELAY)
        self.time = self.get_clock().now().nanoseconds
        self.states = self.create_publisher(JointState, "/joint_states", 100)
        self.efforts = self.create_publisher(Float64, "/effort", 100)
        self.loop = self.create_publisher(JointState, "/loop", 100)
        self.create_subscription(Float64, "/wiggle", self.set_wiggle, 10)
        self.create_subscription(Float64, "/target", self.set_target, 10)
        self.create_service(Trigger, "~/clear_integral", self.clear_integral)
        self.create_timer(STEP * STEPS_PER_MESSAGE, self.catch_up)

    def set_target(self, message):
        self.target = message.data

    def set_wiggle(self, message):
        """A torque that is added to the controller's, so that the loop can be measured."""
        self.wiggle = message.data

    def clear_integral(self, _request, response):
        self.integral, response.success = 0.0, True
        return response

    def catch_up(self):
        """A timer may fire late, and the joint must not slow down with it."""
        while self.time < self.get_clock().now().nanoseconds:
            self.advance()

    def advance(self):
        p, i, d = (self.get_parameter(name).value for name in GAINS)
        demands = []
        for _ in range(STEPS_PER_MESSAGE):
            error = self.target - self.angle
            self.integral += error * STEP
            demands.append(p * error + i * self.integral - d * self.speed + self.wiggle)
            self.commands.append(demands[-1])
            self.torque = self.commands.popleft()
            self.speed += (self.torque - FRICTION * self.speed - LOAD) / INERTIA * STEP
            self.angle += self.speed * STEP
        self.demand = sum(demands) / len(demands)  # Its mean since the last message.
        self.time += round(STEP * STEPS_PER_MESSAGE * 1e9)
        self.report()

    def report(self):
        state = JointState(
            name=["elbow"], position=[self.angle], velocity=[self.speed], effort=[self.torque]
        )
        state.header.stamp.sec, state.header.stamp.nanosec = divmod(self.time, 10**9)
        self.states.publish(state)
        self.efforts.publish(Float64(data=self.torque))
        self.report_loop(state.header)

    def report_loop(self, header):
        """In one message, so that the two are sure to be of the same instant."""
        torques = {"demand": self.demand, "wiggle": self.wiggle}
        self.loop.publish(JointState(header=header, name=[*torques], effort=[*torques.values()]))


if __name__ == "__main__":
    rclpy.init()
    with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(Joint())
