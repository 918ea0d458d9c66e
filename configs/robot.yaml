# The six gains of a robot arm, for three jobs. Its simulator is searched boldly, over the arms that
# the real one might be. Then the "real" arm is tuned safely, and its shoulder's margins measured.
name: robot
parameters:
  kp_shoulder: {low: 5, high: 500, log: true, start: 30}   # N m/rad
  ki_shoulder: {low: 2, high: 1000, log: true, start: 15}  # N m/(rad s)
  kd_shoulder: {low: 1, high: 100, log: true, start: 12}   # N m s/rad
  kp_elbow: {low: 2, high: 200, log: true, start: 8}
  ki_elbow: {low: 1, high: 500, log: true, start: 4}
  kd_elbow: {low: 0.3, high: 30, log: true, start: 3}
scenarios:
  empty: {payload: 0, reach: 1}                            # kg, and a share of the whole move
  loaded: {payload: 0.5, reach: 1}
  nudge: {payload: 0, reach: 0.3}
measures:
  shoulder_error: {iae: shoulder, target: 1, before: 2}
  elbow_error: {iae: elbow, target: 1, before: 2}
  error: {formula: shoulder_error + elbow_error}
  shoulder_overshoot: {overshoot: shoulder, target: 1, percent: true, before: 2}
  elbow_overshoot: {overshoot: elbow, target: 1, percent: true, before: 2}
  torque: {peak: torques}
loops:
  shoulder_loop: {command: demand, added: wiggle, amplitude: 2, after: 2}  # once the move is over
objective: {minimize: error}
constraints:
  shoulder_overshoot: {max: 10}                            # percent
  elbow_overshoot: {max: 10}
  torque: {max: 30}                                        # N m
simulator:
  evaluator: {python: robot.py:simulated}                  # Only its trials may break the limits.
  workers: 4
  budget: 300
  vary:
    hand_mass: {low: 0.8, high: 1.3}                       # kg
    delay: {low: 0, high: 0.006}                           # s
evaluator: {python: robot.py:real}
budget: 30
