"""What is left to gain, and why a search is stuck. It only reads."""
