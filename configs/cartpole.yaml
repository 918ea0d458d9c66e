# State feedback for a cart and pole, on MuJoCo: move the cart half a metre, with the pole up.
# Needs: pip install "gymnasium[mujoco]"
name: cartpole
parameters:
  force_cap: {low: 3, high: 60, safe_end: low}     # N
  k_position: {low: 10, high: 1000, log: true}     # N/m
  k_velocity: {low: 10, high: 1000, log: true}     # N s/m
  k_angle: {low: 100, high: 3000, log: true}       # N/rad; the pole's weight alone takes 150
  k_rate: {low: 10, high: 1000, log: true}         # N s/rad
measures:
  area: {iae: cart.distance}                       # from the goal, m; 1 once the pole has fallen
  error: {formula: area / 4}                       # its mean, over the four seconds
  acceleration: {peak: cart.acceleration}
objective: {minimize: error}
constraints:
  acceleration: {max: 2.5}                         # of the cart, m/s^2
evaluator:
  builtin: cartpole
budget: 120
workers: 4
seed: 0
