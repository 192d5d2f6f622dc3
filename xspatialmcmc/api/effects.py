"""The step of `fit` that learns how the covariates act."""

from dataclasses import replace

from ..inference.effect_choice import EffectChoice
from ..model.options import FitOptions
from ..results.data import Data

EFFECTS = ("linear", "smooth", "forest", "auto")


def with_effects(data: Data, options: FitOptions) -> Data:
    """`data` have none yet, so any transform was chosen without them."""

    def choice(data: Data) -> EffectChoice:
        return EffectChoice(data.rows_without_effects, data.effects.covariates, options)

    if options.effects == "auto":
        effects, scores = choice(data).best()
    else:
        effects, scores = choice(data).learnt(str(options.effects)), {}
    data = replace(data, learnt_effects=effects, effect_scores=scores)
    if not data.is_transform_chosen or effects.form not in ("linear", "smooth"):
        return data
    # Values can be skewed only because a covariate is, so the transform is chosen again with its effect in the trend.
    again = data.with_chosen_transform()
    if again.transform == data.transform:
        return data
    return replace(again, learnt_effects=choice(again).learnt(effects.form))
