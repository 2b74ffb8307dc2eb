"""The paper's route to pose bounds, and its baseline, for comparison with the default."""
