"""Declarations of families, and the completion of what they leave out."""
