"""The numerical route: quadrature, inversion and tables."""
