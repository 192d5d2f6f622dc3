"""The exact posterior of a latent Gaussian field, by a long Hamiltonian chain that shares no code with the package."""

import numpy as np
from scipy import stats
from scipy.optimize import minimize
from scipy.special import expit
from threadpoolctl import threadpool_limits


def tweedie_log_density(values, mean, dispersion, power):
    """The series, summed in full."""
    rate, shape = mean ** (2 - power) / (dispersion * (2 - power)), (2 - power) / (power - 1)
    counts, scale = np.arange(1, 400)[:, None], dispersion * (power - 1) * mean ** (power - 1)
    terms = stats.poisson.pmf(counts, rate) * stats.gamma.pdf(
        np.where(values > 0, values, 1), counts * shape, scale=scale
    )
    return np.where(values > 0, np.log(terms.sum(axis=0) + 1e-300), -rate)


def log_likelihood(name, values, weights=1.0, censored=0, **given):
    """A function of the field at the rows, up to a constant."""

    def noisy(noise):
        sd = np.sqrt(given["noise_variance"] / weights)
        return lambda f: np.where(
            censored == 0, noise.logpdf((values - f) / sd), noise.logsf(censored * (values - f) / sd)
        )

    def tweedie(f):
        power, mean = given["power"], np.exp(f) / values.mean()
        return (
            values / values.mean() * mean ** (1 - power) / (1 - power) - mean ** (2 - power) / (2 - power)
        ) / given["dispersion"]

    def negative_binomial(f):
        size = 1 / given["dispersion"]
        return values * f - (values + size) * np.log(size + weights * np.exp(f))

    if name in ("gaussian", "student"):
        return noisy(stats.t(given["df"]) if name == "student" else stats.norm)
    return {
        "poisson": lambda f: values * f - weights * np.exp(f),
        "negative_binomial": negative_binomial,
        "binomial": lambda f: values * np.log(expit(f)) + (weights - values) * np.log(expit(-f)),
        "tweedie": tweedie,
    }[name]


@threadpool_limits.wrap(1)
def posterior_moments(covariance, rows, of_rows, chains=100, iterations=250):
    """The mean and sd of a field with a flat mean, whose first `rows` entries have that likelihood."""
    rng, prior = np.random.default_rng(0), np.linalg.inv(covariance + 1e4)
    size = len(prior)

    def log_density(f):
        return of_rows(f[..., :rows]).sum(axis=-1) - ((f @ prior) * f).sum(axis=-1) / 2

    def gradient(f):
        slope = -f @ prior
        slope[..., :rows] += (of_rows(f[..., :rows] + 1e-5) - of_rows(f[..., :rows] - 1e-5)) / 2e-5
        return slope

    mode = minimize(
        lambda f: -log_density(f),
        np.zeros(size),
        jac=lambda f: -gradient(f),
        method="L-BFGS-B",
        options={"ftol": 1e-15},
    ).x
    bend = (2 * of_rows(mode[:rows]) - of_rows(mode[:rows] + 1e-3) - of_rows(mode[:rows] - 1e-3)) / 1e-6
    root = np.linalg.cholesky(np.linalg.inv(prior + np.diag(np.pad(bend.clip(0), (0, size - rows)))))
    state, kept = mode + rng.standard_normal((chains, size)) @ root.T / 2, []
    for _ in range(iterations):
        momentum, step, moved = rng.standard_normal((chains, size)), rng.uniform(0.1, 0.35), state
        energy = (momentum**2).sum(axis=1) / 2 - log_density(state)
        with np.errstate(all="ignore"):
            for share in (0.5, 1, 1, 1, 1, 1, 1):
                momentum = momentum + share * step * gradient(moved) @ root
                moved = moved + step * momentum @ root.T
            momentum = momentum + step / 2 * gradient(moved) @ root
            accepted = np.log(rng.random(chains)) < energy - (momentum**2).sum(axis=1) / 2 + log_density(
                moved
            )
        kept.append(state := np.where(accepted[:, None], moved, state))
    kept = np.array(kept[iterations // 5 :])
    error = kept.mean(axis=0).std(axis=0) / np.sqrt(chains)
    assert (error < 0.02 * kept.std(axis=(0, 1))).all()
    return kept.mean(axis=(0, 1)), kept.std(axis=(0, 1))
