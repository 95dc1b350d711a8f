"""Routines that generated modules carry inline.

They may import only the standard library, NumPy, SciPy and each other. Top-level names are unique
across the package, because the definitions that a module uses are pasted into one namespace.
"""
