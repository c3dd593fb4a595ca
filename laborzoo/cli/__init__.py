"""The ``laborzoo`` command. Nothing here imports PyMC until a command runs."""
