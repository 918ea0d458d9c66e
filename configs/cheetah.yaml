# A gait for a two-legged runner, on MuJoCo: each leg joint follows a sine wave. Run fast,
# without whipping a joint.
# Needs: pip install "gymnasium[mujoco]"
name: cheetah
parameters:
  torque_cap: {low: 0.05, high: 1, safe_end: low}    # as a share of each motor's rating
  frequency: {low: 1, high: 6, log: true}            # Hz
  stiffness: {low: 0.3, high: 5, log: true}          # ratings per radian
  swing_back_thigh: {low: 0, high: 1}                # rad
  swing_back_shin: {low: 0, high: 1}
  swing_back_foot: {low: 0, high: 1}
  swing_front_thigh: {low: 0, high: 1}
  swing_front_shin: {low: 0, high: 1}
  swing_front_foot: {low: 0, high: 1}
  phase_back_shin: {low: -0.5, high: 0.5}            # cycles ahead of the back thigh
  phase_back_foot: {low: -0.5, high: 0.5}
  phase_front_thigh: {low: -0.5, high: 0.5}
  phase_front_shin: {low: -0.5, high: 0.5}
  phase_front_foot: {low: -0.5, high: 0.5}
measures:
  joint_speed: {max: fastest_joint}
objective: {maximize: speed}                         # m/s, over three seconds from rest
constraints:
  joint_speed: {max: 10}                             # rad/s, of the fastest joint
evaluator:
  builtin: cheetah
budget: 400
workers: 4
seed: 0
