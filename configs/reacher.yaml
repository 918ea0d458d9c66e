# PD gains for a two-link arm, on MuJoCo: reach a pose, quickly and without ringing.
# Needs: pip install "gymnasium[mujoco]"
name: reacher
parameters:
  torque_cap: {low: 1, high: 100, safe_end: low}    # N m
  kp_shoulder: {low: 3, high: 1000, log: true}      # N m/rad
  kd_shoulder: {low: 0.3, high: 100, log: true}     # N m s/rad
  kp_elbow: {low: 3, high: 1000, log: true}
  kd_elbow: {low: 0.3, high: 100, log: true}
measures:
  area: {iae: joint_errors}                         # summed over the joints
  error: {formula: area / (2 * 1.5)}                # mean error of a joint over 1.5 s, rad
  tip_speed: {max: tip_speeds}
objective: {minimize: error}
constraints:
  tip_speed: {max: 1.5}                             # m/s
evaluator:
  builtin: reacher
budget: 120
workers: 4
seed: 0
