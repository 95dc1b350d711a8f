"""Laws in mpmath, from their declarations."""
