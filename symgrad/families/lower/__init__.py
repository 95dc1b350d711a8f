"""A family's formulas as functions of a program."""
