"""Search and bargaining: Flinn and Heckman (1982), and Flinn (2006)."""
