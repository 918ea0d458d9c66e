# Tunes the node in joint.py. Source ROS 2, start `python3 joint.py`, then:
#   msafeopt check study.yaml
#   msafeopt run study.yaml
name: elbow
parameters:
  kp: {low: 0.5, high: 50, log: true, start: 2}
  ki: {low: 0.1, high: 50, log: true, start: 0.5}
  kd: {low: 0.1, high: 5, log: true, start: 0.5}
measures:
  error: {iae: angle, target: 1.0, before: 2}
  highest: {max: angle}
  effort: {peak: torque}
loops:   # Once the move is over, a small torque is added, which measures the margins.
  elbow: {command: demand, added: wiggle, amplitude: 0.1, after: 2}
objective: {minimize: error}
constraints:
  highest: {max: 1.2}
  effort: {max: 12}
evaluator:
  builtin: ros2
  leave: best
  timeout: 60
  options:
    python: /usr/bin/python3
    node: /arm_controller
    names: {kp: gains.elbow.p, ki: gains.elbow.i, kd: gains.elbow.d}
    signals:
      angle: /joint_states.position[elbow]
      torque: /joint_states.effort[elbow]
      demand: /loop.effort[demand]
      wiggle: /loop.effort[wiggle]
    reset:
      - {publish: /target, type: std_msgs/msg/Float64, message: {data: 0.0}}
      - wait: 1.5
      - call: /arm_controller/clear_integral
    experiment:
      - {stream: /wiggle, message: {data: $wiggle}}
      - {publish: /target, type: std_msgs/msg/Float64, message: {data: 1.0}}
      - wait: 6
budget: 25
