"""The Matérn kernel and its adjoint, the parameter surfaces, the taper and the predictive process."""
