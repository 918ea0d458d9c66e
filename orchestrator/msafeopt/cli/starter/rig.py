"""Runs one trial. Replace the simulation with a call to your own machine or simulator."""

INERTIA = 0.1
FRICTION = 0.2
TARGET = 1.0
STEP = 0.001
STEPS = 1500
MOST_TORQUE = 8.0


def evaluate(params: dict[str, float]) -> dict[str, float]:
    """Turn a shaft by one radian under PD control."""
    cap = params.get("torque", MOST_TORQUE)
    angle = speed = top_speed = error = 0.0
    for _ in range(STEPS):
        wanted = params["kp"] * (TARGET - angle) - params["kd"] * speed
        torque = max(-cap, min(cap, wanted))
        speed += STEP * (torque - FRICTION * speed) / INERTIA
        angle += STEP * speed
        top_speed = max(top_speed, abs(speed))
        error += abs(TARGET - angle) / STEPS
    # Return the objective and each limited output, under the names that the study uses.
    return {"error": error, "speed": top_speed}
