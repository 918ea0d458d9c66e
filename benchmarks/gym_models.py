"""Gymnasium's MuJoCo models, without the environments around them."""

from functools import cache
from importlib.resources import files

import mujoco


@cache
def gym_model(name: str) -> mujoco.MjModel:
    """The model, under Euler's integrator: most name RK4, which takes four times as long."""
    path = files("gymnasium") / f"envs/mujoco/assets/{name}.xml"
    # The models draw deprecation notices, which MuJoCo would write to a file.
    handler = mujoco.get_mju_user_warning()
    mujoco.set_mju_user_warning(lambda _: None)
    try:
        model = mujoco.MjModel.from_xml_string(path.read_text())
    finally:
        mujoco.set_mju_user_warning(handler)
    model.opt.integrator = mujoco.mjtIntegrator.mjINT_EULER
    return model
