"""Declarations and their parameters, read from a spec or from `sympy.stats`."""
