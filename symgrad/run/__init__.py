"""Running a model: choosing methods, compiling, workers and results."""
