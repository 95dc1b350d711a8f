"""What the modules for PyTorch and JAX carry. Only they import those frameworks."""
