"""The statement of a pose problem, and the certificates that bound it."""
