"""An arm's payload: fitting the baseline that it is measured against, and reading the result."""
