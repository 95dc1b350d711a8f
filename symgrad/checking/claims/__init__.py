"""Judging printed formulas: read a table, try each claim, then prove or correct it."""
