# The six gains of a robot arm: tune the "real" one safely, in 18 trials. Its simulator has a study
# of its own, which shows the way. `make demo-robot` runs both:
#
#   msafeopt run robot-simulated.yaml
#   msafeopt run robot.yaml --set prior=runs/robot-simulated
name: robot
parameters:
  kp_shoulder: {low: 5, high: 500, log: true, start: 30}   # N m/rad
  ki_shoulder: {low: 2, high: 1000, log: true, start: 15}  # N m/(rad s)
  kd_shoulder: {low: 1, high: 100, log: true, start: 12}   # N m s/rad
  kp_elbow: {low: 2, high: 200, log: true, start: 8}
  ki_elbow: {low: 1, high: 500, log: true, start: 4}
  kd_elbow: {low: 0.3, high: 30, log: true, start: 3}
measures:
  shoulder_error: {iae: shoulder, target: 0.4}
  elbow_error: {iae: elbow, target: 0.6}
  error: {formula: shoulder_error + elbow_error}
  shoulder_overshoot: {overshoot: shoulder, target: 0.4, percent: true}
  elbow_overshoot: {overshoot: elbow, target: 0.6, percent: true}
  torque: {peak: torques}
objective: {minimize: error}
constraints:
  shoulder_overshoot: {max: 10}                            # percent
  elbow_overshoot: {max: 10}
  torque: {max: 30}                                        # N m
evaluator:
  python: robot.py:evaluate
  options: {simulated: false}
budget: 18
