"""A folder for each estimator, with what they share in `core` and `offline`."""
