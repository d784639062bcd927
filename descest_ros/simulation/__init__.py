"""Trajectories of descriptor systems, with their noise at or within its limits."""
