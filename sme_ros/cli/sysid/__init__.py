"""The commands that work on a system's or an arm's log."""
