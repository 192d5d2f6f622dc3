"""What the tiles of one part of a field need that is the same for all draws."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..approximations.base import Approximation
from ..neighbors.search import Metric, Neighbors, in_metric
from .lattice import Lattice, cell_sizes, dense_spacing
from .plan import make_plan
from .scatter import Scatter
from .tiles import simulate_tile, smooth_tile

# These bound the memory of a task, however large its chunk. Cells that are much finer than the data have short lists
# of neighbours, so more of them fit.
_LOCATIONS_AT_ONCE = 2**15
_FINE_CELLS_AT_ONCE = 2**18

_MOST_COSINE = 0.95  # as for ranges in the ratio of six to one, on a diagonal

Locate = Callable[[np.ndarray], np.ndarray]  # from the numbers of locations to their points


def suits_a_lattice(metric: Metric) -> bool:
    """A lattice finds a cell's neighbours along the grid's axes, which fails if the metric nearly merges two."""
    if metric is None:
        return True
    directions = np.array(metric) / np.linalg.norm(metric, axis=1, keepdims=True)
    return bool(np.abs(np.triu(directions @ directions.T, 1)).max() < _MOST_COSINE)


@dataclass(frozen=True, eq=False)
class Geometry:
    sites: Neighbors
    reach: float
    hierarchy: Lattice | Scatter
    locate: Locate

    @classmethod
    def of_grid(
        cls, approximation: Approximation, metric: Metric, shape: Sequence[int], locate: Locate
    ) -> "Geometry":
        sites = Neighbors(approximation.data.sites, metric)
        sizes = cell_sizes(shape, lambda index: in_metric(locate(index), metric))
        return cls(
            sites,
            approximation.reach,
            Lattice(shape, sizes, approximation.reach, dense_spacing(sites)),
            locate,
        )

    @classmethod
    def of_points(cls, approximation: Approximation, metric: Metric, points: np.ndarray) -> "Geometry":
        sites = Neighbors(approximation.data.sites, metric)
        scatter = Scatter(points, sites, approximation.reach)
        return cls(sites, approximation.reach, scatter, scatter.locate)

    def simulate(self, site_draws: np.ndarray, wanted: np.ndarray, with_remainder: bool) -> np.ndarray:
        """The field less its trend, as (chain, draw, wanted location), from an array of `SiteDraw`."""
        count = _LOCATIONS_AT_ONCE
        if isinstance(self.hierarchy, Scatter):
            wanted = self.hierarchy.location[wanted]
        else:
            # The lattice of a static part has no axis of dates, so a cell is the same one at all of them.
            wanted = wanted % self.hierarchy.size
            count = _FINE_CELLS_AT_ONCE if self.hierarchy.is_fine else count
        wanted, repeats = np.unique(wanted, return_inverse=True)
        values = np.empty((*site_draws.shape, len(wanted)))
        for start in range(0, len(wanted), count):
            part = slice(start, start + count)
            if with_remainder:
                plan = make_plan(
                    wanted[part], self.hierarchy.stages(wanted[part]), self.locate, self.sites, self.reach
                )
                for at, site_draw in np.ndenumerate(site_draws):
                    values[at][part] = simulate_tile(site_draw, plan, self.reach)
            else:
                points = self.locate(wanted[part])
                for at, site_draw in np.ndenumerate(site_draws):
                    values[at][part] = smooth_tile(site_draw, points)
        return values[..., repeats]
