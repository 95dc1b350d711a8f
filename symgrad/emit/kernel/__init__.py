"""A model's estimators as the functions of one program."""
