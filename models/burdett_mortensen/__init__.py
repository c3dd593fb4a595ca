"""Burdett–Mortensen wage posting, as estimated by Koop (2002)."""
