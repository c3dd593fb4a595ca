"""What fitting returns: draws, summaries, warnings and the saved file."""
