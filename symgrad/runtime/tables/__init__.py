"""Piecewise polynomials that stand in for the numerical route, where it is needed many times."""
