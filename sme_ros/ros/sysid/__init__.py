"""The node that bounds a system's parameters."""
