"""The `ros2` evaluator. `rig.py` runs under our Python, and `bridge/` under the user's ROS."""
