"""The files and messages of identification."""
