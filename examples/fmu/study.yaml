# Tunes the model in Drive.mo. Build Drive.fmu with OpenModelica, then run:
#   omc build.mos
#   msafeopt run study.yaml
name: drive
parameters:
  kp: {low: 0.5, high: 50, log: true, start: 2}
  ki: {low: 0.1, high: 50, log: true, start: 0.5}
  kd: {low: 0.1, high: 3, log: true, start: 0.5}
measures:
  error: {iae: angle, target: target}
  over: {overshoot: angle, target: 1.0, percent: true}
  effort: {peak: torque}
loops:   # Some trials add a small torque at the input `wiggle`, which measures the margins.
  motor: {command: command, added: wiggle, amplitude: 0.05}
objective: {minimize: error}
constraints:
  over: {max: 15}
  effort: {max: 10}
evaluator:
  builtin: fmu
  options:
    file: Drive.fmu
    stop_time: 2
    step_size: 0.00025   # It co-simulates by Euler steps, and longer ones blur the phase margin.
    inputs:
      target: 1.0
      disturbance: {step: -0.5, at: 1.0}
workers: 2
budget: 40
