"""Stable rewrites, lowering, the printer and template rendering."""
