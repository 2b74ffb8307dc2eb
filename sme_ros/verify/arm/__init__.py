"""Equations in an arm's payload: its joints' efforts, less those that the empty arm needs."""
