"""Scores of a normal forecast, and the planar coordinates that the peers need."""

import numpy as np
from scipy.stats import norm


def planar(*frames):
    """Coordinates about the first frame's centre, in units of its spread. Lon/lat goes to a local map, or to chords."""
    if frames[0].crs is not None and frames[0].crs.is_geographic:
        if np.ptp(frames[0].geometry.x) > 180:
            angles = [np.radians(frame.get_coordinates().to_numpy()).T for frame in frames]
            return [np.c_[np.cos(y) * np.cos(x), np.cos(y) * np.sin(x), np.sin(y)] for x, y in angles]
        lon, lat = frames[0].get_coordinates().mean()
        frames = [frame.to_crs(f"+proj=aeqd +lon_0={lon} +lat_0={lat}") for frame in frames]
    points = [frame.get_coordinates().to_numpy() for frame in frames]
    return [(part - points[0].mean(axis=0)) / points[0].std(axis=0).max() for part in points]


def gaussian_scores(mean, sd, truth):
    z, edge = (truth - mean) / sd, norm.ppf(0.975)
    return {
        "rmse": np.sqrt(np.mean((z * sd) ** 2)),
        "crps": np.mean(sd * (z * (2 * norm.cdf(z) - 1) + 2 * norm.pdf(z) - 1 / np.sqrt(np.pi))),
        "interval_score": np.mean(sd * (2 * edge + 40 * np.maximum(np.abs(z) - edge, 0))),
        "coverage": np.mean(np.abs(z) < edge),
    }
