"""Reading spec files."""
