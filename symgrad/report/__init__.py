"""Presentation of derivations and results."""
