"""The numerical route: integrals and sums of a density and its scores."""
