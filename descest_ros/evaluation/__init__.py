"""Replay of bags and CSV files, the figures that judge it, and the report."""
