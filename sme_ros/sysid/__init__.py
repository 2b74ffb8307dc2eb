"""Bounds on the parameters of a system, from its states and inputs."""
