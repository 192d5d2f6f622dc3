"""The forms in which covariates act on the target: not at all, linearly, by smooth curves, or through trees."""
