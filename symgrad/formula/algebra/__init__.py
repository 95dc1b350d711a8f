"""Bounded symbolic work."""
