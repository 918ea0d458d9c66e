"""Ask and tell: what a result means, when to stop, and what the models can tell a user."""

from msafeopt.optimizer.ask_tell import Optimizer

__all__ = ["Optimizer"]
