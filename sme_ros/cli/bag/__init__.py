"""The commands that make a bag for the nodes from other data."""
