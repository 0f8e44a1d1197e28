"""What no unbiased estimator can beat."""
