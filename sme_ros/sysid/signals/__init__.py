"""Moved to verify/equations."""
