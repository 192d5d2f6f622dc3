"""The first proposal: Laplace's approximation at the mode, and on each arm of the posterior.

Few sites cannot tell noise from a rough field, and hardly bound the sd once the range is long. So the posterior has
arms that leave its mode at an angle: little noise with a rough field, a smooth field with much noise, and a large sd. A
proposal that missed one would give a map's sd a bias that no weight shows. An arm is found as the mode under one more
normal factor, which holds the arm's parameter away from the main mode.
"""

import math

import numpy as np

from ...covariance.bases import Intercept
from ...defaults import DEFAULTS
from ...errors import NumericalError
from .proposal import Component, Proposal
from .target import Target

_STEP = 1e-4  # of the finite differences
_MOST_ITERATIONS = 25
_LONGEST_STEP = 2.0  # in prior sds
_LENGTHS = np.array([0.1, 0.4, 1.0, 1.7])[:, None]  # of a step, which are all tried in one batch
_NEGLIGIBLE_GAIN = 0.5  # in log density


def laplace_component(
    target: Target, start: np.ndarray, precisions: np.ndarray, iterations: int = _MOST_ITERATIONS
) -> tuple[Component, float]:
    """For the posterior times a normal factor about the start with these precisions. Also the log of its integral.

    Fisher's scoring finds the mode. `information.py` explains the information, which here comes by finite differences.
    Those cost a likelihood for each parameter, so the levels go first, and all parameters then get so many iterations.
    """

    def log_factor(positions: np.ndarray) -> np.ndarray:
        return -((positions - start) ** 2) @ precisions / 2

    position = start
    for free, most in ((target.levels, _MOST_ITERATIONS), (target.size, iterations)):
        axes = np.eye(free, target.size)
        for _ in range(most):
            near = np.vstack([position, position + _STEP * axes])
            batch, evaluations = target.with_evaluations(near)
            log_density = batch.log_density + log_factor(near)
            if not np.isfinite(log_density).all():
                raise NumericalError("the covariance matrix of the sites is not positive definite")
            gradient = (log_density[1:] - log_density[0]) / _STEP
            conditionals = evaluations.conditionals()
            derivatives = (conditionals[1:] - conditionals[0]) / _STEP
            covariance = np.linalg.inv(derivatives @ derivatives.T + np.diag(1 + precisions[:free]))

            step = covariance @ gradient @ axes
            step /= max(math.sqrt(step @ step) / _LONGEST_STEP, 1.0)
            trials = np.vstack([position, position + _LENGTHS * step])
            found = np.r_[log_density[0], target.at(trials[1:]).log_density + log_factor(trials[1:])]
            position = trials[found.argmax()]
            if found.max() - found[0] < _NEGLIGIBLE_GAIN:
                break
    root = np.linalg.cholesky(covariance)
    return Component(position, root, target.levels), float(found.max() + np.log(root.diagonal()).sum())


def _arms(target: Target) -> list[np.ndarray]:
    """For each, the unit vector along its parameter. A fixed parameter has none."""
    layout = target.layout
    main = target.covariance.terms[0]
    units = np.eye(target.size)
    arms = []
    for surface in (main.smoothness, main.loading):
        if level := layout.blocks.get(surface.key(Intercept)):
            arms.append(units[level.entries[0]])
    by_noise = layout.gradient(
        0 * layout.surfaces.prior_mean, target.family.gradient(1.0, target.family.medians)
    )
    arms += [-units[k] for k in np.flatnonzero(by_noise)]
    return [arm[target.order] for arm in arms]


def first_proposal(target: Target, start: np.ndarray) -> Proposal:
    """`start` is a position from which to look for the mode."""
    main, log_integral = laplace_component(target, start, np.zeros(target.size))
    components = [main]
    for arm in _arms(target):
        # The other parameters start where the normal approximation expects them, as far as it can be trusted.
        along = main.root @ (main.root.T @ arm)
        variance = along @ arm
        trusted = min(DEFAULTS.arm_distance, 2 * math.sqrt(variance))
        on_arm = main.center + along * trusted / variance + arm * (DEFAULTS.arm_distance - trusted)
        try:
            component, own = laplace_component(target, on_arm, np.abs(arm) / DEFAULTS.arm_sd**2, iterations=1)
        except (
            NumericalError
        ):  # Next to no noise can make the matrix singular, and then that arm has no mass.
            continue
        if own > log_integral + math.log(DEFAULTS.least_mass_of_arm):
            components.append(component)
    return Proposal.of(components, np.eye(len(components))[0] + 0.2)
