"""Runs one trial. Replace the simulation with a call to your own machine or simulator."""

INERTIA = 0.1
FRICTION = 0.2
TARGET = 1.0
STEP = 0.001
STEPS = 1500
MOST_TORQUE = 8.0


def evaluate(params: dict[str, float]) -> dict[str, list[float]]:
    """Turn a shaft by one radian under PD control."""
    cap = params.get("torque", MOST_TORQUE)
    angle = speed = 0.0
    times, angles, speeds = [], [], []
    for step in range(STEPS):
        times.append(step * STEP)
        angles.append(angle)
        speeds.append(speed)
        wanted = params["kp"] * (TARGET - angle) - params["kd"] * speed
        torque = max(-cap, min(cap, wanted))
        speed += STEP * (torque - FRICTION * speed) / INERTIA
        angle += STEP * speed
    # Return what was logged, under the names that the study's measures read.
    return {"time": times, "angle": angles, "velocity": speeds}
