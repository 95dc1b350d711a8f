"""Checking that a declaration is a distribution, and completing what it leaves out."""
