"""Random linear plants with dead time and saturation, each under a kind of controller."""

from collections.abc import Callable
from dataclasses import dataclass, field

import control
import numba
import numpy as np
from benchmarks.logs import SETPOINT, Logging, Signal
from benchmarks.tasks import Floats

STEPS = 500
Gains = dict[str, float]
s = control.tf("s")


@dataclass
class Loop:
    """A step from rest, and then a push on the inputs half-way through.

    The controller is three matrices (inputs, outputs) on the errors: P, I and D.
    """

    plant: control.StateSpace
    seconds: float
    goal: list[float]
    """For each measured output. Those that are not 0 are tracked."""
    gains: Gains
    """A rough guess, such as a rule of thumb gives."""
    matrices: Callable[[Gains], tuple[object, object, object]]
    delay: float = 0.0
    saturation: float = np.inf
    push: float = 0.0
    travel: list[int] = field(default_factory=list)
    """The outputs whose largest excursion can be limited."""

    def __post_init__(self) -> None:
        self._dt = self.seconds / STEPS
        sampled = control.ss(self.plant).sample(self._dt)
        self._abc = [
            np.ascontiguousarray(m, dtype=float) for m in (sampled.A, sampled.B, sampled.C)
        ]
        self._goal = np.array(self.goal, dtype=float)

    def __call__(self, gains: Gains) -> dict[str, float]:
        return self._run(gains)[0]

    def experiment(self, gains: Gains, seed: int | None) -> tuple[dict[str, float], Floats]:
        """The outputs and the log, in which what is tracked is a share of its goal."""
        outputs, measured, efforts = self._run(gains)
        tracked = self._goal != 0
        shares = measured[:, tracked] / self._goal[tracked]
        return outputs, np.column_stack([np.ones(STEPS), shares, efforts, measured[:, self.travel]])

    def logging(self, limits: dict[str, float]) -> Logging:
        count, sizes = np.count_nonzero(self._goal), self(self.gains) | limits
        signals = {
            "setpoint": SETPOINT,
            "output": Signal(sizes["overshoot"] / 100, columns=count),
            "command": Signal(sizes["effort"], columns=self._abc[1].shape[1]),
        }
        measures = {
            "error": {"iae": "output", "target": "setpoint"},
            "cost": {"formula": f"error / {self.seconds}"},
            "effort": {"peak": "command"},
        }
        if count == 1:
            measures["overshoot"] = {"overshoot": "output", "target": 1.0, "percent": True}
        else:
            measures["excess"] = {"max": "output", "target": "setpoint"}
            measures["overshoot"] = {"formula": "100 * excess"}
        if self.travel:
            signals["deflection"] = Signal(sizes["travel"], columns=len(self.travel))
            measures["travel"] = {"peak": "deflection"}
        return Logging(self._dt, signals, measures)

    def _run(self, gains: Gains) -> tuple[dict[str, float], Floats, Floats]:
        pid = np.zeros((3, self._abc[1].shape[1], len(self.goal)))
        pid[0], pid[1], pid[2] = self.matrices(gains)
        lag = round(self.delay / self._dt)
        cost, overshoot, effort, peaks, measured, efforts = _respond(
            *self._abc, pid, self._goal, self._dt, lag, self.saturation, self.push
        )
        travel = {"travel": float(peaks[self.travel].max())} if self.travel else {}
        outputs = {"cost": cost, "overshoot": overshoot, "effort": effort, **travel}
        return outputs, measured, efforts


@numba.njit(cache=True)
def _respond(a, b, c, pid, goal, dt, lag, saturation, push) -> tuple:
    (states, inputs), outputs = b.shape, len(goal)
    x, after, integral = np.zeros(states), np.zeros(states), np.zeros(inputs)
    y, smooth, peaks = np.zeros(outputs), np.zeros(outputs), np.zeros(outputs)
    pipe = np.zeros((STEPS + lag, inputs))
    measured, efforts = np.empty((STEPS, outputs)), np.empty((STEPS, inputs))
    cost = overshoot = effort = 0.0
    for step in range(STEPS):
        for j in range(outputs):
            y[j] = 0.0
            for k in range(states):
                y[j] += c[j, k] * x[k]
            measured[step, j] = y[j]
            smooth[j] += (y[j] - smooth[j]) / 2
            peaks[j] = max(peaks[j], abs(y[j]))
            if goal[j]:
                cost += abs(1 - y[j] / goal[j]) / STEPS
                overshoot = max(overshoot, 100 * (y[j] / goal[j] - 1))
        for i in range(inputs):
            u = integral[i]
            for j in range(outputs):
                u += pid[0, i, j] * (goal[j] - y[j]) - pid[2, i, j] * (y[j] - smooth[j]) / dt
                integral[i] += pid[1, i, j] * (goal[j] - y[j]) * dt
            efforts[step, i] = u
            effort = max(effort, abs(u))
            pipe[step + lag, i] = min(max(u, -saturation), saturation) - push * (2 * step > STEPS)
        for k in range(states):
            after[k] = 0.0
            for m in range(states):
                after[k] += a[k, m] * x[m]
            for i in range(inputs):
                after[k] += b[k, i] * pipe[step, i]
        for k in range(states):
            x[k] = min(max(after[k], -1e6), 1e6)
    return cost, overshoot, effort, peaks, measured, efforts


def _spread(rng: np.random.Generator, low: float, high: float) -> float:
    return float(low * (high / low) ** rng.random())


def _pid(g: Gains) -> tuple[float, float, float]:
    """In either of the two usual forms: with `ti` and `td`, or with `ki` and `kd`."""
    kp = g["kp"]
    return kp, g["ki"] if "ki" in g else kp / g["ti"], g.get("kd", kp * g.get("td", 0.0))


def _pid_gains(rng: np.random.Generator, kp: float, ti: float, td: float | None) -> Gains:
    if rng.random() < 0.5:
        return {"kp": kp, "ti": ti} | ({"td": td} if td else {})
    return {"kp": kp, "ki": kp / ti} | ({"kd": kp * td} if td else {})


def lags(rng: np.random.Generator) -> Loop:
    """PI on three lags and a delay."""
    second, third, delay = _spread(rng, 0.1, 0.7), _spread(rng, 0.03, 0.2), _spread(rng, 0.05, 0.5)
    slow = delay + third + second / 2
    return Loop(
        control.ss(1 / (s + 1) / (second * s + 1) / (third * s + 1)),
        30 * slow + 8,
        [1],
        _pid_gains(rng, 0.35 / slow, 1 + second / 2, None),
        _pid,
        delay,
        rng.uniform(3, 10),
        rng.uniform(0, 0.5),
    )


def dead_time(rng: np.random.Generator) -> Loop:
    """PID on a process whose delay is about as long as its lag."""
    second, delay = _spread(rng, 0.1, 0.8), _spread(rng, 0.5, 3)
    return Loop(
        control.ss(1 / (s + 1) / (second * s + 1)),
        18 * (delay + 1),
        [1],
        _pid_gains(rng, 0.35 * (1 + second) / delay, 1 + second, second / 2 + delay / 8),
        _pid,
        delay,
        rng.uniform(3, 10),
        rng.uniform(0, 0.5),
    )


def integrator(rng: np.random.Generator) -> Loop:
    """PID on a level or a position, with an actuator that saturates and winds the integral up."""
    lag, delay = _spread(rng, 0.3, 2), _spread(rng, 0.2, 0.6)
    kp = 0.3 / (delay + lag / 2)
    return Loop(
        control.ss(1 / s / (lag * s + 1)),
        30 / kp,
        [1],
        _pid_gains(rng, kp, 12 / kp, lag / 2),
        _pid,
        delay,
        kp * rng.uniform(0.8, 3),
        kp * rng.uniform(0.1, 0.3),
    )


def resonance(rng: np.random.Generator) -> Loop:
    """A cascade of position and speed loops, on a motor that drives its load through a spring."""
    mass, damping = _spread(rng, 0.4, 3), _spread(rng, 0.02, 0.15)
    a = [
        [0, 1, 0, 0],
        [-1, -damping, 1, damping],
        [0, 0, 0, 1],
        np.array([1, damping, -1, -damping]) / mass,
    ]
    seen = [[0, 0, 1, 0], [0, 1, 0, 0], [1, 0, -1, 0]]

    def matrices(g: Gains) -> tuple[object, object, object]:
        errors = np.array([g["k_position"], 1, 0])
        return g["k_speed"] * errors + [0, 0, g["k_twist"]], g["ki_speed"] * errors, 0

    return Loop(
        control.ss(a, [[0], [1], [0], [0]], seen, 0),
        80 * mass**0.5,
        [1, 0, 0],
        {"k_position": 0.12 / mass**0.5, "k_speed": 1.5, "ki_speed": 0.15, "k_twist": 0.2},
        matrices,
        rng.uniform(0.1, 0.35),
        rng.uniform(0.4, 2),
        rng.uniform(0, 0.1),
        travel=[2],
    )


def unstable(rng: np.random.Generator) -> Loop:
    """State feedback on a cart and pole, which falls with too little gain as with too much."""
    length, ratio = _spread(rng, 0.3, 1.5), _spread(rng, 0.1, 1)
    a = [
        [0, 1, 0, 0],
        [0, 0, -9.8 * ratio, 0],
        [0, 0, 0, 1],
        [0, 0, 9.8 * (1 + ratio) / length, 0],
    ]
    plant = control.ss(a, [[0], [1], [0], [-1 / length]], np.eye(4), 0)
    gains = -control.lqr(plant, np.diag([4, 0, 10, 0]), 1)[0][0]
    return Loop(
        plant,
        10,
        [1, 0, 0, 0],
        dict(zip(("k_position", "k_speed", "k_angle", "k_rate"), gains.tolist(), strict=True)),
        lambda g: ([-g[name] for name in ("k_position", "k_speed", "k_angle", "k_rate")], 0, 0),
        rng.choice([0.02, 0.04]),
        rng.uniform(8, 30),
        travel=[2],
    )


def interacting(rng: np.random.Generator, count: int, terms: int = 2) -> Loop:
    """A PI or PID loop for each of several outputs, where every input moves every output."""
    shape = (count, count)
    strengths = rng.uniform(-0.6, 0.9, shape) / count**0.7
    np.fill_diagonal(strengths, 1)
    times, actuators = np.exp(rng.uniform(-0.5, 0.7, shape)), rng.uniform(0.1, 0.5, count)
    paths = control.ss(
        -np.diag(1 / times.ravel()),
        np.tile(np.eye(count), (count, 1)) * (strengths / times).reshape(-1, 1),
        np.repeat(np.eye(count), count, axis=1),
        0,
    )
    drives = control.ss(-np.diag(1 / actuators), np.diag(1 / actuators), np.eye(count), 0)
    delay, gains = rng.uniform(0.1, 0.5), Gains()
    for i in range(count):
        kp = 0.3 * times[i, i] / (delay + actuators[i])
        guesses = {f"kp{i}": kp, f"ki{i}": 0.8 * kp / times[i, i], f"kd{i}": kp * actuators[i] / 2}
        gains |= dict(list(guesses.items())[:terms])

    def matrices(g: Gains) -> tuple[object, object, object]:
        p, i, d = (np.diag([g.get(f"k{term}{n}", 0) for n in range(count)]) for term in "pid")
        return p, i, d

    return Loop(
        paths * drives,
        25,
        rng.uniform(0.6, 1, count).tolist(),
        gains,
        matrices,
        delay,
        rng.uniform(3, 10),
        rng.uniform(0, 0.4),
    )
