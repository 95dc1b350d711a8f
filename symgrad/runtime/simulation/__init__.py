"""A model's run: its chunks, their moments and the report."""
