"""A continuous model as a discrete one: its hidden constraints, and what noise does in a step."""
