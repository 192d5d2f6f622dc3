"""What is fitted: the observations, their family, the priors, and defaults from the data."""
