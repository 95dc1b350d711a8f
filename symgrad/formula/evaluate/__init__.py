"""Values and bounds of formulas: in high precision, on probes and on intervals."""
