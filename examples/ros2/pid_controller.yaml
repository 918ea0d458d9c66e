# For ros2_control's pid_controller, loaded as `elbow_pid`, with dof_names [elbow], a position as
# its reference and an effort as its command.
#
# NOT RUN: this follows the source of ros2_controllers, and has met no real controller. The starts,
# the limits and the move are placeholders for your own. Run `msafeopt check` on it first.
#
# - A reference must have a value for every one of the controller's dof_names, in their order.
# - With two reference interfaces, give `values_dot` too.
# - Where i_clamp_max and i_clamp_min are 0, as some versions default to, ki has no effect.
# - The derivative acts on the error, so a step kicks the command by kd * step * update_rate. This
#   step is small, so that the start keeps its limit at up to 1000 Hz: 0.25 * 0.05 * 1000 = 12.5.
# - New gains do not clear the integral, so `reset` waits until the joint has settled.
name: elbow-pid
parameters:
  kp: {low: 0.2, high: 200, log: true, start: 1}
  ki: {low: 0.02, high: 100, log: true, start: 0.1}
  kd: {low: 0.02, high: 2, log: true, start: 0.25}
measures:
  error: {iae: angle, target: 0.05}
  highest: {max: angle}
  effort: {peak: command}
objective: {minimize: error}
constraints:
  highest: {max: 0.06}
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
        message: {dof_names: [elbow], values: [0.05]}
      - wait: 2
budget: 30
