"""Reading and checking data, and the bundled data sets."""

from laborzoo.data import datasets

__all__ = ["datasets"]
