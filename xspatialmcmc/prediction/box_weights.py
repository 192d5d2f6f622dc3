"""Which boxes reach a point, and their weights there, which fade smoothly to zero beyond each box's edges."""

import numpy as np

from .._numerics.jit import compiled_in_place
from .._numerics.simd import at

DEEPEST = 40  # the most halvings of a box along each axis


@compiled_in_place
def _fill_memberships(
    points: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    fade: np.ndarray,
    child: np.ndarray,
    stack: np.ndarray,
    boxes: np.ndarray,
    locations: np.ndarray,
    weights: np.ndarray,
) -> int:
    """Write as many memberships as the last three arrays have room for, and return the number of all."""
    count = 0
    for i in range(len(points)):
        stack[0] = 0
        depth = 1
        while depth > 0:
            depth -= 1
            box = at(stack[at(depth)])
            weight = 1.0
            for axis in range(points.shape[1]):
                place = min(max(points[i, axis], low[0, axis]), high[0, axis])
                inside = min(place - low[box, axis], high[box, axis] - place) / fade[box]
                t = min(max(0.5 + 0.5 * inside, 0.0), 1.0)
                weight *= t * t * (3.0 - 2.0 * t)
            if weight > 0.0 and child[box] != 0:
                stack[at(depth)] = child[box]
                stack[at(depth + 1)] = child[box] + 1
                depth += 2
            elif weight > 0.0:
                if count < len(boxes):
                    boxes[at(count)] = box
                    locations[at(count)] = i
                    weights[at(count)] = weight
                count += 1
    return count


def memberships(
    points: np.ndarray, low: np.ndarray, high: np.ndarray, fade: np.ndarray, child: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each box that reaches each point, that point, and the box's weight there."""
    stack = np.empty(points.shape[1] * DEEPEST + 2, dtype=np.intp)  # One box waits for each halving.
    # There is usually room enough for as many boxes as meet at a corner. If not, the first pass finds the need.
    room = len(points) * 2 ** min(points.shape[1], 4)
    while True:
        boxes = np.empty(room, dtype=np.intp)
        locations = np.empty(room, dtype=np.intp)
        weights = np.empty(room)
        count = _fill_memberships(points, low, high, fade, child, stack, boxes, locations, weights)
        if count <= room:
            return boxes[:count], locations[:count], weights[:count]
        room = count
