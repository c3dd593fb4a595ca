"""The GHK recursion for a choice among lognormal wages with normal tastes."""
