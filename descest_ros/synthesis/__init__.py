"""The design that carries what is computed offline to an estimator, and its file."""
