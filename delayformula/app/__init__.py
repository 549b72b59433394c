"""The command line and the morning routine."""
