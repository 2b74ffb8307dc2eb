"""The nodes that detect tags and bound the poses of objects."""
