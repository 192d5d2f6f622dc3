"""The data as an approximation sees them, whatever their family: one Gaussian value at each distinct site."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class PseudoObservations:
    """Each is the field at its site, plus an error whose variance is a dispersion times its entry in `variances`.

    What the rows say beyond that does not involve the field, so a cross-product matrix sums it up.
    """

    sites: np.ndarray  # (site, axis)
    columns: np.ndarray  # (site, trend term + 1): the trend's terms, then the response
    variances: np.ndarray
    within: np.ndarray  # cross products of `columns` about their site means, at unit dispersion
    rows: int
    log_constant: float  # the part of the log-determinant that no parameter changes

    @cached_property
    def shared(self) -> dict[Any, Any]:
        """What approximations have worked out of these sites, for the next one."""
        return {}

    def sharing(self, shared: dict[Any, Any]) -> "PseudoObservations":
        """With what was worked out for other values at the same sites."""
        other = replace(self)
        vars(other)["shared"] = shared
        return other

    @property
    def terms(self) -> int:
        return self.columns.shape[1] - 1

    def reordered(self, order: np.ndarray) -> "PseudoObservations":
        return replace(
            self, sites=self.sites[order], columns=self.columns[order], variances=self.variances[order]
        )

    def subset(self, sites: np.ndarray) -> "PseudoObservations":
        """These sites, as if each were one row."""
        return replace(self.reordered(sites), within=0 * self.within, rows=len(sites), log_constant=0.0)
