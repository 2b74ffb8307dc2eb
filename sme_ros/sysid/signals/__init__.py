"""From a robot's streams to equations in the parameters."""
