"""The files and messages of pose bounds."""
