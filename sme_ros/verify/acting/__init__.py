"""What follows from a verified pose: its bounds in other frames, and whether they will do."""
