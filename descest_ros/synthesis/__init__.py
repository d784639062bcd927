"""What is computed offline, and the design that carries it to an estimator."""
