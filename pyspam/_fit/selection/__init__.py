"""Where a path ends, and how its steps do on rows that they were not fitted to."""
