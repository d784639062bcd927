"""The messages and markers that carry an estimate, as plain data for nodes and bags alike."""
