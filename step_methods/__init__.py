"""Gibbs samplers: compiled sweeps, and the PyMC step method that runs them."""

from .base import GibbsStep, Sweeper

__all__ = ["GibbsStep", "Sweeper"]
