"""The ROS node that runs trials, in a process of its own.

It runs under the Python that has rclpy, which may be 3.10 and need not have msafeopt. So it imports
only ROS, the standard library and, by relative names, its own files.
"""
