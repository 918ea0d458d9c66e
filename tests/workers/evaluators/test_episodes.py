import math
from dataclasses import replace

import gymnasium
import numpy as np
import pytest

from msafeopt_workers import Evaluator, EvaluatorError, EvaluatorSpec, Job, locate

POLICY = """
    import gymnasium
    import numpy as np
    from msafeopt_workers import SafetyAbort

    def damp(observation, params):
        return np.array([-params["kd"] * observation[2]])

    def push(observation, params):
        return 1

    class Ramp:
        def __init__(self, params):
            self.torque = 0.0

        def __call__(self, observation):
            self.torque += 0.125
            return np.array([self.torque])

    def effort(observation, action, info):
        return {"torque": abs(action)}

    def glitch(observation, action, info):
        return {"torque": np.nan if action[0] == 0.25 else 1.0}

    def guard(observation, action, info):
        raise SafetyAbort("too fast")

    def lost(observation, params):
        return np.array([np.nan])

    def idle(observation, params):
        return np.zeros(1)

    class Kicked(gymnasium.Wrapper):
        def __init__(self):
            super().__init__(gymnasium.make("InvertedPendulum-v5"))

        def step(self, action):
            self.unwrapped.data.qvel[:] = 1e200
            return self.env.step(action)

    def short(steps):
        return gymnasium.make("Pendulum-v1", max_episode_steps=steps)
"""
OPTIONS = {"env": "Pendulum-v1", "policy": "policy.py:damp"}


@pytest.fixture
def spec(write, tmp_path):
    write("policy.py", POLICY)
    return lambda **options: EvaluatorSpec(
        builtin="gymnasium", options=OPTIONS | options, folder=tmp_path
    )


def run(spec, seed=5):
    evaluator = Evaluator(spec)
    outcome = evaluator.run(Job(0, seed, {"kd": 0.3}))
    evaluator.close()
    return outcome


def test_the_outputs_are_those_of_a_plain_gymnasium_loop(spec):
    env = gymnasium.make("Pendulum-v1", g=5.0)
    total, speeds = 0.0, []
    for seed in (5, 6):
        observation, _ = env.reset(seed=seed)
        for _ in range(200):
            observation, reward, *_ = env.step(np.array([-0.3 * observation[2]]))
            total += reward
            speeds.append(abs(observation[2]))
    outputs = run(spec(episodes=2, peaks={"speed": 2}, env_options={"g": 5.0})).outputs
    expected = {"return": total / 2, "steps": 200, "terminated": 0, "speed": max(speeds)}
    assert outputs == pytest.approx(expected)


def test_a_fixed_seed_gives_every_trial_the_same_episodes(spec):
    assert run(spec(seed=0), seed=1) == run(spec(seed=0), seed=2)
    assert run(spec(), seed=1) != run(spec(), seed=2)


def test_a_policy_class_starts_anew_in_each_episode(spec):
    settings = spec(policy="policy.py:Ramp", measure="policy.py:effort", episodes=3, steps=4)
    assert run(settings).outputs["torque"] == 0.5


def test_one_nan_among_the_readings_is_not_hidden(spec):
    settings = spec(policy="policy.py:Ramp", measure="policy.py:glitch", steps=4)
    assert math.isnan(run(settings).outputs["torque"])


def test_an_episode_ends_when_the_environment_says_so(spec):
    outputs = run(spec(env="CartPole-v1", policy="policy.py:push", peaks={"x": [0, 2]})).outputs
    assert outputs["terminated"] == 1
    assert outputs["steps"] < 20


def test_the_environment_may_come_from_a_file(spec):
    assert run(spec(env="policy.py:short", env_options={"steps": 3})).outputs["steps"] == 3


def test_a_measure_can_abort_the_trial(spec):
    assert run(spec(measure="policy.py:guard")).aborted


@pytest.mark.parametrize("source", [7, "force"])
def test_a_peak_of_something_that_is_not_there_is_named(spec, source):
    assert run(spec(peaks={"speed": source})).error.startswith("peaks.speed: ")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"episode": 2}, "no option 'episode'; did you mean 'episodes'"),
        ({"episodes": 0}, "episodes must be a whole number from 1 up"),
        ({"peaks": {"speed": 1.5}}, "peaks must be a mapping to an index"),
        ({"policy": "policy.py:dampen"}, "did you mean 'damp'"),
    ],
)
def test_wrong_options_are_refused_without_running_anything(spec, options, message):
    with pytest.raises(EvaluatorError, match=message):
        locate(spec(**options))


def test_an_unknown_environment_is_refused_when_the_evaluator_is_built(spec):
    with pytest.raises(EvaluatorError, match=r"Pendlum-v1 cannot be made.*Pendulum"):
        Evaluator(spec(env="Pendlum-v1"))


@pytest.mark.parametrize(("also", "steps"), [({}, 5), ({"steps": 3}, 3), ({"steps": 9}, 5)])
def test_an_episode_ends_at_the_first_of_its_limits(spec, also, steps):
    assert run(spec(env_options={"max_episode_steps": 5}, **also)).outputs["steps"] == steps


@pytest.mark.parametrize(
    ("env", "policy"), [("InvertedPendulum-v5", "lost"), ("policy.py:Kicked", "idle")]
)
def test_a_simulation_that_diverges_fails_its_trial(spec, monkeypatch, tmp_path, env, policy):
    monkeypatch.chdir(tmp_path)  # MuJoCo writes its warnings to a file.
    outcome = run(spec(env=env, policy=f"policy.py:{policy}", peaks={"angle": 1}, steps=20))
    assert "the simulation diverged at step 1" in outcome.error


def test_a_scenarios_values_reach_the_environment_and_the_policy(spec):
    moon, earth = {"gravity": 1.6, "kd": 0.1}, {"gravity": 9.8, "kd": 0.5}
    common = {"steps": 20, "seed": 0}
    varying = spec(env_options={"g": "$gravity"}, **common)
    evaluator = Evaluator(replace(varying, conditions=(("moon", moon), ("earth", earth))))
    for values in (earth, moon):
        alone = Evaluator(spec(env_options={"g": values["gravity"]}, **common))
        expected = alone.run(Job(0, 0, {"kd": values["kd"]})).outputs["return"]
        assert evaluator.run(Job(0, 0, {}, values)).outputs["return"] == expected


def test_a_loop_that_is_to_be_excited_is_refused(spec):
    with pytest.raises(EvaluatorError, match="cannot excite the loop pole"):
        locate(replace(spec(), added={"pole": "wiggle"}))
