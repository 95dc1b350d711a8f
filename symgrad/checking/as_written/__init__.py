"""An interpreter of specs as users wrote them, in NumPy and SciPy.

It takes syntax trees from the parser, and nothing else from what it is used to check: no builder,
printer, sampler, combinator or reduction of a model.
"""
