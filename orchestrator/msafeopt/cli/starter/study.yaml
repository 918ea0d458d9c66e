# Tune a servo's position loop without ever passing its speed limit.
name: servo

parameters:
  # The start is a setting that you know to be safe, such as the gains in use today.
  # The search works outward from it in short steps.
  kp: {low: 0.1, high: 100, log: true, start: 1.5}
  kd: {low: 0.05, high: 20, log: true, start: 1}
  # The other way to begin is a cap that keeps every limit at one end, whatever the other
  # parameters are. Mark that end, and give no start:
  #   torque: {low: 0.1, high: 8, safe_end: low}

measures:                       # the numbers that follow from what the evaluator logs
  error: {iae: angle, target: 1}    # the integral of |angle - 1|
  speed: {peak: velocity}           # or overshoot, settling, rise, rms, ...

objective: {minimize: error}    # or maximize

constraints:
  speed: {max: 4}               # or min; there may be several

evaluator:
  python: rig.py:evaluate       # or command: [./my-rig, --flag]
  timeout: 60                   # seconds

budget: 40                      # trials
workers: 2                      # trials at a time; 1 if there is one machine
