"""Regret and true safety, where they can be known. The search never sees any of this."""
