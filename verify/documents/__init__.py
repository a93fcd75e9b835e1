"""The typed schema of each kind of file."""
