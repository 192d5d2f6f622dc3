"""The tasks that condition a fit on its own rows, once for all the chunks of a result."""

from ..._numerics.threads import computing
from ...prediction.mapper import Mapper
from ...prediction.simulator import Simulator
from ...results.read_fit import Fitted
from ..workers import cores_to_use


def mapper_of(fitted: Fitted) -> Mapper:
    with computing(cores_to_use()):
        return Mapper.of(fitted, fitted.data.model_rows)


def simulator_of(fitted: Fitted) -> Simulator:
    return Simulator.of(fitted, fitted.data.model_rows)
