"""Noise whose size depends on the state: from uncertain matrices."""
