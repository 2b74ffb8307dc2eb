"""The statement of a general semialgebraic set, and the certificates that bound it."""
