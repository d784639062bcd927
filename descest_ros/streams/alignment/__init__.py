"""Stamped messages to steps. `aligner.py` joins the parts, and says which does what."""
