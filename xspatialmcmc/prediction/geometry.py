"""What the tiles of one part of a field need that is the same for all draws."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..approximations.base import Approximation
from .lattice import Lattice, cell_sizes, dense_spacing
from .plan import make_plan
from .scatter import Scatter
from .site_search import SiteSearch
from .tiles import simulate_tile, smooth_tile

# These bound the memory of a task, however large its chunk. Cells that are much finer than the data have short lists
# of neighbours, so more of them fit.
_LOCATIONS_AT_ONCE = 2**15
_FINE_CELLS_AT_ONCE = 2**18

Locate = Callable[[np.ndarray], np.ndarray]  # from the numbers of locations to their points


@dataclass(frozen=True, eq=False)
class Geometry:
    sites: SiteSearch
    hierarchy: Lattice | Scatter
    locate: Locate

    @classmethod
    def of_grid(cls, approximation: Approximation, shape: Sequence[int], locate: Locate) -> "Geometry":
        sites = SiteSearch(approximation)
        return cls(
            sites, Lattice(shape, cell_sizes(shape, locate), sites.reach, dense_spacing(sites.tree)), locate
        )

    @classmethod
    def of_points(cls, approximation: Approximation, points: np.ndarray) -> "Geometry":
        sites = SiteSearch(approximation)
        scatter = Scatter(points, sites)
        return cls(sites, scatter, scatter.locate)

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
                plan = make_plan(wanted[part], self.hierarchy.stages(wanted[part]), self.locate, self.sites)
                for at, site_draw in np.ndenumerate(site_draws):
                    values[at][part] = simulate_tile(site_draw, plan, self.sites.reach)
            else:
                points = self.locate(wanted[part])
                for at, site_draw in np.ndenumerate(site_draws):
                    values[at][part] = smooth_tile(site_draw, points)
        return values[..., repeats]
