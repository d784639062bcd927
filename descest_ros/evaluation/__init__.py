"""A replay, its scores, and the report."""
