"""Numerical tools that know nothing of the model: SIMD, the Bessel table, Cholesky back ends, threads."""
