"""A first-order estimator written as a model, whose gradient is a second derivative."""
