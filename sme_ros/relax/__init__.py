"""The search for proofs, which poses, parameters and general sets share."""
