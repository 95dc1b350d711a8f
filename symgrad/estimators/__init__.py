"""The estimators of a model: one file for each method, and the analysis of when each is valid."""
