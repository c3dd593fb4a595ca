"""The samplers of the appendix to Koop (2002), one module each, and what they share."""
