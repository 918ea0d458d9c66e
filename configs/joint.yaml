# PID gains for a robot's joint with a flexible gearbox: turn to a target, then hold a load.
# The search begins from timid gains that are known to work. No parameter is a cap.
name: joint
parameters:
  kp: {low: 10, high: 1000, log: true, start: 130}   # N m/rad
  ki: {low: 5, high: 5000, log: true, start: 50}     # N m/(rad s)
  kd: {low: 1, high: 100, log: true, start: 25}      # N m s/rad
measures:                                            # from what the simulator logs
  area: {iae: past_target}                           # past_target is in percent of the move
  error: {formula: area / 3}                         # its mean size, over the three seconds
  overshoot: {overshoot: past_target}
  torque: {peak: gear_torque}
loops:                                               # measures the margins, and limits them
  position: {command: demand, added: wiggle, amplitude: 1}   # N m rms, added to the demand
objective: {minimize: error}
constraints:
  overshoot: {max: 10}                               # percent
  torque: {max: 40}                                  # N m
evaluator:
  builtin: joint
budget: 50
workers: 2
seed: 0
