"""The numbers that change an answer, each with its reason and what chose it.

`python -m benchmarks.ablation` takes out each tuned rule in turn, and `docs/benchmarks.md` has its results. Numbers
that only bound time, memory or rounding error stay where they are used, as do those of the searches for neighbours.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Defaults:
    # Priors. The first four are the paper's.

    tau: float = 0.25
    """The prior sd of a basis function's weight, on the scale of the surface's link."""
    basis_functions: int = 25
    """The number that the paper's soil analysis has."""
    basis_width: float = 0.8
    """In spacings of the centres, as in that analysis."""
    taper_entries: int = 150
    """In a row of the tapered matrix. Fewer leave more to the low-rank part, which mixes too slowly to save time."""
    sd_of_data_centred_level: float = 1.0
    """Twice the paper's, since a centre that is read off a variogram needs more room than one that an author picked."""
    sd_of_stretch: float = 0.75
    """It puts 95% of the ratios between the two ranges under six."""
    sd_of_unknown_scale: float = 3.0
    """For a range in time, or of the lasting levels, of which the variogram says nothing."""
    sd_of_log_noise: float = 2.0
    """The variogram at the origin can be off by a factor of ten."""
    least_spacings_under_link: float = 10.0
    """The least centre of the range's prior. The variogram of sparse counts is flat. Ablation: link_range."""
    most_sd: float = 2.0
    span_in_sds: float = 4.0
    """A local sd stays below so many of the data's, or below their span over this if that is more. Ablation: bounds."""
    span_in_noise_sds: float = 6.0
    """Likewise the noise's sd stays below the data's, or below their span over this."""
    most_range: float = 3.0
    """In diameters of the area."""
    sd_of_trend_term: float = 4.0
    sd_of_class_effect: float = 2.5
    """Weakly informative priors under a link or censoring, after Gelman et al. (2008)."""

    # Priors for few sites, chosen on the small surveys and on 30 more samples of the large ones.

    few_sites_shrinkage: float = 0.6
    """A factor on the prior sds of smoothness and direction, of which few sites say little. Ablation: few_sites."""
    few_sites_smoothness: float = 0.75
    """The centre of the prior for smoothness. Surveys are mostly rougher than the paper's centre of one."""
    few_sites_range: float = 0.7
    """The centre of its prior, in median distances between sites. The variogram's range scored 1.5% worse."""
    few_sites_sd_of_scale: float = 2.0
    """Of the logarithm of the squared range, so 95% of the ranges lie within a factor of seven of that centre."""
    few_sites_tau: float = 0.35
    """For the log sd and the log squared range. Ablation: few_sites_tau."""
    few_sites_functions_per_root: float = 0.8
    few_sites_functions: tuple[int, int] = (4, 14)
    """The basis has the first times the root of the number of places, within these limits."""

    # The size of the basis.

    sites_per_function: int = 40
    places_per_function: int = 8
    """It binds where each place has many dates."""
    most_functions: int = 150
    """Beyond this, the dense information matrix would cost more than the likelihood."""
    least_sites_for_compact_basis: float = 2000
    """Data pin down the sd more locally than the other surfaces, so it gets finer functions. Ablation: compact."""
    compact_density: int = 6
    compact_width: float = 1.7
    """The compact functions for each radial one, and their width in their own spacings."""

    # The choice of model.

    least_sites_to_choose: int = 500
    """Fewer cannot tell the candidates apart, and leave a posterior that is too skewed for Laplace's approximation."""
    min_gain_of_second_scale: float = 10.0
    """In log-likelihood, on the pilot's subsample. Ablation: second_scale."""
    min_gain_of_term: float = 4.0
    """In log-likelihood. A lasting level or a common series that gains less is dropped. Ablation: every_term."""
    least_tau: float = 0.03
    """A surface whose τ is learnt to be smaller is made constant, which spares its weights."""
    most_tau: float = 0.6
    most_tau_of_noise: float = 0.8
    """Data with heavy tails would take any τ. Ablation: most_tau, varying_noise."""
    mean_tau_under_link: float = 0.2
    """Of an exponential prior (Simpson et al., 2017), as counts say little of τ. Ablation: link_tau."""
    validation_sites: int = 1500
    validation_sites_under_family: int = 6000
    """A count or a limit says less than a measurement, so more of them are needed to compare candidates."""
    folds: int = 4
    errors_to_widen: float = 2.0
    """Intervals are widened if their coverage falls short by so many standard errors. Ablation: widen."""
    least_stacking_weight: float = 0.1
    """A lighter candidate would cost as much time as the others, and hardly change the map."""
    least_rows_in_crowd: float = 20
    crowd_ratio: int = 8
    """A spot with so many rows, and so many times a typical spot's, counts once in the fit. Ablation: crowds."""

    # The choice of transform, judged by `benchmarks.league --auto`.

    rows_to_choose_transform: int = 400
    """So many pin one power down well enough, and cost a tenth of a second."""
    min_gain_of_power: float = 1.5
    """In log evidence, over no transform. Gaussian data seldom reach it by chance."""
    min_gain_of_logit: float = 3.0
    """Over the best power. It is higher, since a false upper bound does more harm than a needless power."""
    least_power_with_zeros: float = 0.5
    """Where over a tenth of the values are zero."""
    far_variance_factor: float = 2.0
    most_mean_ratio: float = 3.0
    """A power is ruled out if that factor on the variance gives so many times the data's mean. So the log is, from an
    sd of 1.5 on."""
    least_share_below_zero: float = 0.005
    """Untransformed values that are never negative are cut off at zero, if a normal distribution puts more below it."""
    least_missing_above_bound: float = 4.0
    """If so many rows are expected above 1 or 100 and none is there, that is a bound. By chance it is so in 2%."""
    gain_to_advise_transform: float = 0.2
    """In log density a row. Below it, the intervals without a transform are nearly right."""
    share_of_negative_limits: float = 0.2
    """Of the lower limits of a variable that is never negative, from which `fit` advises a transform."""

    # The covariates' effects, judged by `benchmarks.effects`.

    cosines: int = 10
    decay_of_cosines: float = 1.5
    """A curve has so many, and the prior sd of each falls as this power of its frequency."""
    least_information: float = 0.1
    most_terms_of_curves: int = 300
    """A direction becomes a term if the data hold this share of its prior's precision, up to so many terms."""
    trees_in_a_bag: int = 10
    rows_in_a_leaf: int = 3
    share_of_features: float = 0.5
    least_features: int = 6
    """A node picks its split among that share, or so many. With fewer the splits are blind, and curves flat."""
    level_of_shuffled_copies: float = 0.95
    """A feature is kept if it is used more than this quantile of the shuffled copies."""
    share_of_wide_tails: float = 0.02
    """Of a location's distribution, for values that none of its leaves holds."""

    # Importance sampling, checked against long chains by `benchmarks.few_sites`.

    importance_ess_at_one_site: float = 25_000.0
    importance_ess: tuple[float, float] = (130.0, 300.0)
    """The rounds end at an effective sample size of the first over the number of sites, within these limits. The more
    sites, the less the draws' maps differ, and the more each draw costs."""
    least_importance_ess: float = 100.0
    """Below this the check fails. Markov chains are held to the same."""
    most_importance_draws: int = 6000
    """Beyond this, a Markov chain is about as quick."""
    most_importance_parameters: int = 80
    """With more, the weights degenerate, and "auto" goes straight to a Markov chain."""
    arm_distance: float = 1.5
    arm_sd: float = 0.6
    """How far from the mode an arm is sought, and how firmly it is held there, in prior sds."""
    least_mass_of_arm: float = 0.002
    """As a share of the mode's. A lighter arm gets no component, which would only waste draws."""
    least_share_of_component: float = 0.1
    proposal_freedom: float = 12.0
    """The degrees of freedom of the Student proposal. Fewer waste draws, and more leave the tails to chance."""

    # Subsamples and neighbours, which trade accuracy for time in `benchmarks.end_to_end`.

    pilot_sites: int = 2500
    pilot_sites_under_link: int = 12_000
    pilot_sites_with_time: int = 4000
    """A subsample says less if its rows are counts, or are shared out among dates."""
    sites_for_surfaces: int = 24_000
    sites_for_compact_basis: int = 100_000
    search_neighbors: int = 10
    neighbors_with_time: int = 25
    """With fewer, the field that changes passes for the lasting one."""
    field_neighbors: int = 44
    most_rows_for_field_neighbors: int = 50_000
    """Fields need more neighbours than a fit, since their error goes straight into the mean."""
    trend_neighbors: int = 8
    least_rows_for_trend_neighbors: int = 5000
    """With many rows the trend is a small part of a map's error, so few neighbours find its posterior."""
    least_ratio_for_metric: float = 1.5
    """Neighbours are searched for again if the fitted ranges differ by this much in the present metric."""

    # Maps.

    least_map_draws: int = 5
    most_map_draws: int = 24
    map_draws_at_one_site: int = 600
    """This over the root of the number of rows, since the draws differ less as the rows grow."""
    draws_to_match_a_parameter: float = 1.3
    """With fewer for each parameter, matching their covariance would move the draws far. See `benchmarks.few_sites`."""
    subsets_of_draws: int = 200
    """Of so many random subsets, a map takes the one that is most like all the draws. Ablation: typical_draws."""


DEFAULTS = Defaults()
