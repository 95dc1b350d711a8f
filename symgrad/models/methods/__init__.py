"""One file for each method, and their assembly into estimators."""
