"""The covariance model on plain arrays: Matérn kernel, parameter fields, taper and knots."""
