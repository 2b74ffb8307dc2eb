"""The default search for bounds on a pose: branch and bound over cells of rotations."""
