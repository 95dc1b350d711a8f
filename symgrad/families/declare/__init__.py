"""Declarations, and the checks that they are distributions."""
