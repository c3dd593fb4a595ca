"""Posteriors whose answers are known, on which to score any sampler."""

from laborzoo.testbed.catalogue import load, names
from laborzoo.testbed.posterior import Posterior
from laborzoo.testbed.runs import Draws
from laborzoo.testbed.scores import Scores, score

__all__ = ["Draws", "Posterior", "Scores", "load", "names", "score"]
