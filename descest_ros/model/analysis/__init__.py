"""The structure of a model's pencil, and the papers' rank conditions."""
