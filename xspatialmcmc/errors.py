"""The package's exceptions."""


class InputError(ValueError):
    """Data or settings that cannot be used. The message names the cause and the cure."""


class NumericalError(ArithmeticError):
    """A covariance matrix could not be factorised. A sampler rejects the proposal and counts it."""


class SingularKnotsError(NumericalError):
    """Knots lie so close together that their covariance matrix is singular."""


class WorkerError(RuntimeError):
    """A worker process died."""
