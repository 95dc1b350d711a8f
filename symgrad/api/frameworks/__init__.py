"""A model's mean as a differentiable function in PyTorch or JAX."""
