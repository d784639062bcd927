"""The run-time recursions. They need NumPy and SciPy only."""
