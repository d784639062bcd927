"""Fields of messages to signals, signals to steps, and an estimator on those steps."""
