"""Arrays in formulas.

An array is one SymPy expression that stands for all its components, and broadcasts as in NumPy.
Only the few nodes that mix components know a shape, and each has its rules for derivatives.
"""
