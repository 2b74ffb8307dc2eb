"""The search for proofs about a general set. Start at `enclose.search_for_ellipsoid`."""
