"""How a general set is found, scaled and bounded."""
