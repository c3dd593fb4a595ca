"""Gibbs samplers: compiled sweeps, and the PyMC step method that runs them."""

from laborzoo.step_methods.base import GibbsStep, Sweeper

__all__ = ["GibbsStep", "Sweeper"]
