"""Whether the draws can be trusted, and what to do if not."""

import math

import numpy as np
import xarray as xr

from ..defaults import DEFAULTS
from ..errors import Argument, Either, Message, warn
from ..inference.samplers import CHAINS
from ..inference.validation import falls_short
from ..results.fit_format import HELD_OUT
from ..results.read_fit import Fitted, read_tree
from .convergence import MIN_DRAWS
from .diagnostics import diagnose, has_random_knots

MAX_R_HAT, MIN_ESS = 1.05, 100
MAX_MISFIT = 0.05
_LEAST_COVERAGE = 0.9
MAX_PROPAGATION_MISFIT = 0.1


def _laplace_verdict(misfit: float) -> tuple[bool, str]:
    found = f"its log density is off by {misfit:.2g} a site (aim: under {MAX_MISFIT})"
    if misfit <= MAX_MISFIT:
        return True, f"Laplace's approximation holds: {found}."
    return False, Message(f"Laplace's approximation is poor: {found}. Use ", Argument("sampler", "hmc"), ".")


def _importance_verdict(ess: float, draws: int) -> tuple[bool, str]:
    least = DEFAULTS.least_importance_ess
    found = f"its {draws:,} weighted draws are worth {ess:.0f} independent ones (aim: {least:g})"
    if ess >= least:
        return True, f"Importance sampling holds: {found}."
    return False, Message(f"Importance sampling is poor: {found}. Use ", Argument("sampler", "hmc"), ".")


def has_chains(tree: xr.DataTree) -> bool:
    """Whether the draws come from Markov chains. Otherwise traces and R-hat say nothing of them."""
    return tree.attrs["sampler"] in CHAINS


def _cure(tree: xr.DataTree, factor: int, resumable: bool) -> Message:
    attrs = tree.attrs
    if resumable:  # other tune or thin would not match the checkpoint
        return Message("Run on from the checkpoint, with ", Argument("draws", attrs["draws"] * factor))
    tune, thin = Argument("tune", 2 * attrs["tune"] or 100), Argument("thin", attrs["thin"] * factor)
    cure = Message("Run longer, with ", tune, " and ", thin)
    if attrs["sampler"] == "metropolis":
        cure = Message(cure, ", or use ", Argument("sampler", "hmc"))
    if has_random_knots(tree) and tree["posterior"]["n_knots"].mean() > 5:
        cure = Message(cure, ". If that is slow, fix the count of knots, or leave knots and remainder out")
    return cure


def verdict(tree: xr.DataTree, resumable: bool = False) -> tuple[bool, str]:
    """Whether all is well, and a sentence on it."""
    if "laplace_misfit" in tree.attrs:
        return _laplace_verdict(tree.attrs["laplace_misfit"])
    if "importance_ess" in tree.attrs:
        return _importance_verdict(tree.attrs["importance_ess"], tree.attrs["importance_draws"])
    table = diagnose(tree).drop(index=["lp", "n_knots", "beta[intercept]"], errors="ignore")
    if table.empty:
        return True, "Convergence is not judged, as the covariance and the noise are fixed."
    if (draws := tree["posterior"].sizes.get("draw", 1)) < MIN_DRAWS:
        return False, f"{draws} draws are too few to judge convergence. Leave draws at its default."
    r_hat, ess = table["r_hat"].fillna(np.inf), table["ess_bulk"].fillna(0)
    if r_hat.max() <= MAX_R_HAT and ess.min() >= MIN_ESS:
        return True, f"The chains have converged: R-hat is at most {MAX_R_HAT}, and ESS at least {MIN_ESS}."
    # R-hat exceeds 1 by about the reciprocal of a half-chain's effective draws.
    shortfall = max(MIN_ESS / max(ess.min(), 1), (r_hat.max() - 1) / (MAX_R_HAT - 1))
    found = (
        f"R-hat is {r_hat.max():.2f} for {r_hat.idxmax()} (aim: {MAX_R_HAT}), and "
        f"the effective sample size {ess.min():.0f} for {ess.idxmin()} (aim: {MIN_ESS})"
    )
    cure = _cure(tree, math.ceil(min(1.5 * shortfall, 10)), resumable)
    return False, Message(f"The chains have not converged: {found}. ", cure, ". `diagnose` has the details.")


def _of_narrow_intervals(fitted: Fitted) -> list[str]:
    """Intervals that could not be widened, as the rows are not Gaussian or the user has set the sd or the noise."""
    assert fitted.held_out
    residual = fitted.data.scored(fitted.held_out, fitted.model.family)[2]
    coverage = float(np.mean(np.abs(residual) < 1.96))
    if coverage >= _LEAST_COVERAGE or not falls_short(coverage, len(residual)):
        return []
    found = f"The 95% intervals hold only {coverage:.0%} of held-out rows, so the map claims too much between sites. "
    cure = "Leave the sd and the noise to be learnt, or try a family with more spread, such as "
    return [Message(found, cure, Argument("family", "negative_binomial"), " for counts.")]


def warn_of_trouble(tree: xr.DataTree, resumable: bool) -> None:
    if "interrupted" in tree.attrs:
        held = "Sampling was interrupted. The fit holds {chains} chains of {draws} draws."
        return warn(held.format_map(tree.attrs))
    stats, thin, messages = tree["sample_stats"], tree.attrs["thin"], []
    failures, divergent, draws = (
        int(stats["numerical_rejections"].sum()),
        int(stats["diverging"].sum()),
        stats["lp"].size,
    )
    if failures > 0.05 * draws * thin + 2:
        messages.append(
            f"{failures} proposals in {draws * thin} iterations were rejected as numerically singular, "
            "which cuts off part of the posterior. Use fewer fixed knots, or a larger noise variance."
        )
    if divergent > min(1 - 0.98**thin, 0.9) * draws + 1:  # as if one trajectory in fifty did
        messages.append(
            Message(
                f"Trajectories diverged before {divergent} of {draws} draws, so the posterior's tails may be missed. ",
                Either(
                    "Raise tune, give noise_variance or smoothness a value or a tighter Prior, or use a transform.",
                    "Raise --tune, give --noise-variance or --smoothness a value, or use a --transform.",
                ),
            )
        )
    if not (misfit := tree.attrs.get("propagation_misfit", 0)) <= MAX_PROPAGATION_MISFIT:
        messages.append(
            Message(
                f"Expectation propagation has not settled: the field is still off by {misfit:.2g} sds (aim: under "
                f"{MAX_PROPAGATION_MISFIT}). Check that the family suits the data, and compare others with ",
                Either("cross_validate.", "the command validate."),
            )
        )
    if HELD_OUT in tree.children:
        messages += _of_narrow_intervals(read_tree(tree))
    is_sound, sentence = verdict(tree, resumable)
    for message in messages + [sentence] * (not is_sound):
        warn(message)
