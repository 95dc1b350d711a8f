"""What gradients are for: comparisons, quantiles, sweeps, reweighting and optimisation."""
