"""One file for each derivative of a family: formulas in, formulas out."""
