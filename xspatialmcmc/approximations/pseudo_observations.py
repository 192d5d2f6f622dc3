"""Observations reduced, without loss, to one weighted mean at each distinct site."""

from dataclasses import dataclass, replace

import numpy as np


@dataclass(frozen=True, eq=False)
class Observations:
    """Site means, and all that the differences within sites add to the likelihood.

    Those differences are pure noise, independent of the means, so a cross-product matrix sums them up.
    """

    sites: np.ndarray  # (site, axis)
    columns: np.ndarray  # (site, trend term + 1): the trend's terms, then the response
    noise_share: np.ndarray  # (site,): the noise variance of a site's mean, over `noise_variance`
    within: np.ndarray  # cross products of `columns` about their site means, at unit noise variance
    rows: int
    log_share: float  # the part of the log-determinant that no parameter changes

    @classmethod
    def from_rows(cls, points: np.ndarray, columns: np.ndarray, noise_share: np.ndarray) -> "Observations":
        sites, site = np.unique(points, axis=0, return_inverse=True)
        site, weight = site.ravel(), 1 / noise_share
        site_weight = np.bincount(site, weight)
        means = np.column_stack([np.bincount(site, weight * column) / site_weight for column in columns.T])
        deviations = (columns - means[site]) * (np.bincount(site) > 1)[site, None]
        within = deviations.T @ (deviations * weight[:, None])
        log_share = float(np.log(noise_share).sum() + np.log(site_weight).sum())
        return cls(sites, means, 1 / site_weight, within, len(points), log_share)

    @property
    def terms(self) -> int:
        return self.columns.shape[1] - 1

    def reordered(self, order: np.ndarray) -> "Observations":
        return replace(
            self, sites=self.sites[order], columns=self.columns[order], noise_share=self.noise_share[order]
        )

    def subset(self, sites: np.ndarray) -> "Observations":
        """These sites' means, as if each were one row."""
        return replace(self.reordered(sites), within=0 * self.within, rows=len(sites), log_share=0.0)
