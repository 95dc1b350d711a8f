"""Derivations as titled rows, for reports and for the docstrings of modules."""
