"""Completing what a declaration leaves out."""
