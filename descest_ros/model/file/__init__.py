"""A YAML file, and the matrix files that it names, to a model."""
