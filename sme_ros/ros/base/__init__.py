"""What all the nodes are built from: parameters, topics, diagnostics and workers."""
