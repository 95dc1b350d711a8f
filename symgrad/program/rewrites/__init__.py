"""Identities that keep digits in floating point."""
