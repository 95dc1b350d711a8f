"""One file per method: formulas in, formulas out."""
