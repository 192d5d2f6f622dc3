"""Censor results by their columns of qualifiers, or by a minus sign that stands for "below"."""

import re

import numpy as np

from ...errors import Argument, InputError
from ...geo.qualifiers import (
    PAIRED,
    Meaning,
    analyte_words,
    heads_results,
    looks_censored,
    meanings,
    negative_limits,
    says_yes_or_no,
    speaks_of_censoring,
)
from ..tables.reading import MINUS, listed
from .results import Results

_CONCENTRATION = r"(?i)(?<![a-z])(pp[mbt]|pct|conc[a-z]*|[mµμun]?g ?[/_] ?(k?g|l|t|m3))(?![a-z])"


def _is_about_something_else(results: Results, flag: str, owner: str | None, below: np.ndarray) -> bool:
    """A column of yes and no, such as "detected" or "non_forest", may have nothing to do with a laboratory."""
    if flag in results.asked_flags or not says_yes_or_no(results.variables[flag].values):
        return False
    if owner is None or not results.holds_numbers(owner):
        return not speaks_of_censoring(flag)
    values = results.values(owner)
    if not values[below].any():  # such as the counts of a species that was not seen
        return not results.limits and results.reading.detection_limit is None
    is_named = owner in results.sheet.named_by(flag) or (heads_results(owner) and not analyte_words(flag))
    return not (is_named or speaks_of_censoring(flag) or looks_censored(values, below))


def _point_out_lone_flags(results: Results, flag: str) -> None:
    cure = Argument("qualifier", {next(iter(results.sheet.results), "result"): flag})
    found = f"{flag!r} flags results as beyond a limit, but it is not clear of which column. Say so, as in "
    if flag in results.asked_flags:
        raise InputError(found, cure, ".")
    if results.sheet.results:
        results.reading.warn(found, cure, ". Until then, non-detects are not censored, which biases the map.")


def _are_high(values: np.ndarray, rows: np.ndarray) -> bool:
    flagged = values[rows & ~np.isnan(values)]
    others = values[~rows & ~np.isnan(values)]
    return len(flagged) > 1 < len(others) and bool(np.median(flagged) > np.quantile(others, 0.75))


def _is_credible(results: Results, flag: str, owner: str, below: np.ndarray, is_guess: bool) -> bool:
    """With a word on any doubt. A diluted sample may have a high limit, but "censored" may also mean above."""
    are_high = _are_high(results.values(owner), below)
    if are_high and says_yes_or_no(results.variables[flag].values):
        results.reading.warn(
            f"{flag!r} marks the high values of {owner!r}, so they are not taken as non-detects. If they are, pass ",
            *(Argument("qualifier", {owner: flag}), ". If a 1 means above a limit, fit with "),
            *(Argument("censored", flag), "."),
        )
        return False
    if are_high or is_guess:
        results.reading.warn(
            f"{flag!r} is taken to mark the non-detects of {owner!r}",
            ", though those are its high values. " if are_high else ". ",
            *("If it belongs to another column, name that in ", Argument("qualifier", {owner: flag})),
            *(". If it holds no qualifiers, pass ", Argument("as_text", [flag]), "."),
        )
    return True


def _apply(results: Results, name: str, flag: str, by_row: np.ndarray) -> None:
    below = by_row == Meaning.BELOW
    results.flagged[name] = results.flagged.get(name, False) | (below & (results.sides_of(name) == 0))
    results.mark(name, below, -1)
    results.mark(name, by_row == Meaning.ABOVE, 1)
    results.variables[flag].encoding[PAIRED] = True


def _reject(results: Results, name: str, flag: str, rejected: np.ndarray) -> None:
    values = results.values(name)
    if (rows := rejected & (~np.isnan(values) | (results.sides_of(name) != 0))).any():
        results.store(name, np.where(rows, np.nan, values))
        results.mark(name, rows & (results.sides_of(name) != 0), 0)
        results.flagged[name] &= ~rows
        results.reading.warn(
            f"{flag!r} marks {name!r} as rejected in {results.described(rows)}, which are read as missing. If it "
            "holds no qualifiers, pass ",
            *(Argument("as_text", [flag]), "."),
        )


def _pairs(results: Results, below: dict[str, np.ndarray]) -> list[tuple[str, str]]:
    """Each result with each of its columns of qualifiers. Where the user names one, no other is used."""
    owners, guessed = results.sheet.owners([*results.flags, *results.idle_flags], below)
    pairs: list[tuple[str, str]] = []
    for flag in results.flags:  # those that the user names come first
        is_asked, owner = flag in results.asked_flags, owners.get(flag)
        if named := results.asked_flags.get(flag):
            pairs += [(name, flag) for name in named]
        elif _is_about_something_else(results, flag, owner, below[flag]):
            continue
        elif owner is None:
            _point_out_lone_flags(results, flag)
        elif is_asked:
            pairs.append((owner, flag))
        elif not results.holds_numbers(owner) or any(
            (owner, other) in pairs for other in results.asked_flags
        ):
            continue
        elif _is_credible(results, flag, owner, below[flag], flag in guessed):
            pairs.append((owner, flag))
    return pairs


def apply_qualifiers(results: Results) -> None:
    read = {flag: meanings(results.variables[flag].values, flag) for flag in results.flags}
    below = {flag: by_row == Meaning.BELOW for flag, (by_row, _) in read.items()}
    pairs = _pairs(results, below) if read else []
    for name, flag in pairs:
        _apply(results, name, flag, read[flag][0])
    for name, flag in pairs:
        _reject(results, name, flag, read[flag][0] == Meaning.REJECTED)
    for flag in dict.fromkeys(flag for _, flag in pairs):
        if unknown := [repr(label) for label, meaning in read[flag][1].items() if meaning is Meaning.UNKNOWN]:
            results.reading.warn(
                f"In {flag!r}, {listed(unknown)} is no known qualifier, so those results are taken as measured. "
                "If one marks non-detects, write U or < in its place."
            )


def _censor_negatives(results: Results, name: str, rows: np.ndarray) -> None:
    values = results.values(name)
    results.store(name, np.where(rows, -values, values))
    results.mark(name, rows, -1)


def _judge_negatives(results: Results, name: str) -> None:
    variable, reading = results.variables[name], results.reading
    if not len(limits := negative_limits(variable.values)):
        return
    rows, positive = np.isin(variable.values, -limits), variable.values[variable.values > 0]
    found = f"{name!r} is {listed(f'{-limit:g}' for limit in limits)} in {results.described(rows)}, among amounts. "
    meaning = f"{-limits[0]:g} is <{limits[0]:g}"
    otherwise = (
        ", and if nothing was measured, ",
        Argument("missing", [*reading.missing, *(-limits).tolist()]),
        ".",
    )
    is_amount = re.search(_CONCENTRATION, f"{name} {variable.attrs.get('units', '')}")
    # Detections begin just above a true limit. A lone -1 is as often a code for a missing value.
    is_cut_off = len(positive) >= 10 and positive.min() <= 1.5 * limits[0] and limits.tolist() != [1]
    if is_amount or is_cut_off:
        _censor_negatives(results, name, rows)
        cure = (" If they are true values, pass ", Argument("as_numbers", [*reading.as_numbers, name]))
        reading.warn(found, f"They are censored as non-detects, so {meaning}.", *cure, *otherwise)
    else:
        cure = (f"If they are non-detects, so that {meaning}, pass ", Argument("qualifier", {name: MINUS}))
        reading.warn(found, *cure, *otherwise)


def apply_minus_signs(results: Results) -> None:
    asked = results.asked_flags.get(MINUS)
    for name in dict.fromkeys([*(asked or ()), *filter(results.holds_numbers, results.sheet.results)]):
        if asked is not None and (name in asked or not asked):
            _censor_negatives(results, name, results.values(name) < 0)
        elif name not in (*results.sides, *results.reading.as_numbers):
            _judge_negatives(results, name)
