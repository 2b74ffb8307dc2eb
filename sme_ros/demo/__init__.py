"""Simulators, converters for public data sets, and the scenes of `sme demo`."""
