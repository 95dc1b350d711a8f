"""From the declaration of a distribution to all its formulas."""
