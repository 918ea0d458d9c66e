# PD gains for a seven-joint arm, on MuJoCo: reach a pose quickly, under two speed limits.
# Needs: pip install "gymnasium[mujoco]"
name: arm
parameters:
  torque_cap: {low: 0.05, high: 2, safe_end: low}    # N m, for every joint
  kp_pan: {low: 0.3, high: 30, log: true}            # N m/rad
  kd_pan: {low: 0.03, high: 10, log: true}           # N m s/rad
  kp_lift: {low: 0.3, high: 30, log: true}
  kd_lift: {low: 0.03, high: 10, log: true}
  kp_upper_roll: {low: 0.3, high: 30, log: true}
  kd_upper_roll: {low: 0.03, high: 10, log: true}
  kp_elbow: {low: 0.3, high: 30, log: true}
  kd_elbow: {low: 0.03, high: 10, log: true}
  kp_fore_roll: {low: 0.3, high: 30, log: true}
  kd_fore_roll: {low: 0.03, high: 10, log: true}
  kp_wrist: {low: 0.3, high: 30, log: true}
  kd_wrist: {low: 0.03, high: 10, log: true}
  kp_wrist_roll: {low: 0.3, high: 30, log: true}
  kd_wrist_roll: {low: 0.03, high: 10, log: true}
measures:
  area: {iae: joint_errors}                          # summed over the joints
  error: {formula: area / (7 * 3)}                   # mean error of a joint over 3 s, rad
  hand_speed: {max: tip_speeds}
  joint_speed: {peak: joint_speeds}
objective: {minimize: error}
constraints:
  hand_speed: {max: 0.7}                             # m/s
  joint_speed: {max: 4}                              # rad/s, of the fastest joint
evaluator:
  builtin: arm
budget: 400
workers: 4
seed: 0
