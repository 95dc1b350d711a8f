"""Streams of random numbers, and samplers."""
