"""Enclosures of any semialgebraic set."""
