"""The modules of a family for PyTorch and JAX."""
