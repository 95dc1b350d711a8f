"""Whole modules."""
