# For ros2_control's pid_controller, loaded as `elbow_pid`, with dof_names [elbow], a position as
# its reference and an effort as its command.
#
# NOT RUN: this follows the source of ros2_controllers, and has met no real controller. The starts,
# the limits and the move are placeholders for your own. Run `msafeopt check` on it first.
#
# - A reference must have a value for every one of the controller's dof_names, in their order.
# - With two reference interfaces, give `values_dot` too.
# - Where i_clamp_max and i_clamp_min are 0, as some versions default to, ki has no effect.
# - New gains do not clear the integral, so `reset` waits until the joint has settled.
name: elbow-pid
parameters:
  kp: {low: 1, high: 200, log: true, start: 10}
  ki: {low: 0.1, high: 100, log: true, start: 1}
  kd: {low: 0.1, high: 20, log: true, start: 1}
measures:
  error: {iae: angle, target: 0.3}
  highest: {max: angle}
  effort: {peak: command}
objective: {minimize: error}
constraints:
  highest: {max: 0.36}
  effort: {max: 20}
evaluator:
  builtin: ros2
  leave: best
  timeout: 60
  options:
    python: /usr/bin/python3
    node: /elbow_pid
    names: {kp: gains.elbow.p, ki: gains.elbow.i, kd: gains.elbow.d}
    signals:
      angle: /elbow_pid/controller_state.dof_states[elbow].feedback
      command: /elbow_pid/controller_state.dof_states[elbow].output
    reset:
      - publish: /elbow_pid/reference
        type: control_msgs/msg/MultiDOFCommand
        message: {dof_names: [elbow], values: [0.0]}
      - wait: 3
    experiment:
      - publish: /elbow_pid/reference
        type: control_msgs/msg/MultiDOFCommand
        message: {dof_names: [elbow], values: [0.3]}
      - wait: 2
safety:
  max_violations: 1
budget: 30
