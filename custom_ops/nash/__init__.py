"""The Nash equilibrium of Albrecht and Axell (1984)."""
