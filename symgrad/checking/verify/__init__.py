"""Checks of generated code against references that share no derivation with it."""
