"""What a family's module does around its formulas."""
