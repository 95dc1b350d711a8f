"""Laws as they were written, with their own samplers."""
