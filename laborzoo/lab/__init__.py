"""Comparing samplers and models."""
