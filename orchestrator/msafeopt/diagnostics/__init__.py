"""What is wrong with a rig or its readings. These give findings, and change nothing."""
