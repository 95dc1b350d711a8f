"""Text to SymPy, the vocabulary of functions, and bounded symbolic work."""
