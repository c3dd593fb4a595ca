"""The job ladder: Bontemps, Robin and van den Berg (2000), and Jolivet and others (2006)."""
