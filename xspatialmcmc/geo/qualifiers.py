"""What laboratories write beside a result, and how they head the columns that hold it."""

import re
from enum import Enum
from typing import Any

import numpy as np
import pandas as pd

from .axis_names import BRACKETS, words
from .blanks import NO_NUMBER

# These patterns suit both Python's `re` and Arrow.
BELOW, ABOVE = "(?:<=?|≤)", "(?:>=?|≥)"
_LIMITS = "l?lo[dqr]|[mrils]?dl|[ml]?rl|[pe]ql|nwg"
NON_DETECT = (
    rf"(?i:n[./]?d\.?|n\.n\.|b\.?d\.?l?\.?|<? ?(?:{_LIMITS})|< ?(?:bg|l[dqc]|ql|d\.l\.|det\D*)|b[qr]l|blo[dq]"
    r"|blq|tr(?:ace)?|\*?(?:not[ _]|non[- _]?|un)detect(?:ed)?|(?:present )?below \D*|nicht nachweisbar"
    r"|no detectado|non d[eé]tect[eé])"
)
_A_LIMIT = rf"(?: (?:{_LIMITS}|\D*(?:limit|detect|quantif|report|range)\D*))"
_LESS = (
    rf"{BELOW}|lt|(?:less(?: than)?|(?:present )?below){_A_LIMIT}?|not detected \D*|not present"
    r"|detected,? not quantified"
)
_GREATER = (
    rf"{ABOVE}|gt|(?:greater(?: than)?|more than|(?:present )?above){_A_LIMIT}?|tntc|> ?(?:u?lo[qd]|ul)"
)
_MEASURED = r"=|~|\*|detect(?:ed)?|est(?:\.|imated?)?|dnq|ok|valid|measured|quantified|actual"
# The letters of the US EPA's contract laboratories and of the USGS. U is undetected, R rejected, and J estimated.
_LETTERS = r"[UJRBDEHNP][UJRBDEHNP*+-]{0,3}"

_QUALIFIER_WORDS = (
    r"q|qf|qc|quals?|qualifiers?|qualif|flags?|flg|rmk|remarks?|prefix|sign|operator|modifier|condition|vorzeichen"
    r"|kennung|cens?|censored|censoring|censor"
)
_DETECTED_WORDS = "det|detects?|detected|detection"
_UNDETECTED_WORDS = "nd|non|not|nondetects?|undetected|bdl|below|less|lt|cens?|censored"
_LIMIT_WORDS = rf"{_LIMITS}|limits?|lim|bg|ql|nachweisgrenze|bestimmungsgrenze"
_OTHER_LIMITS = (
    "upper|action|legal|regulatory|permit|screening|guideline|speed|confidence|ci|max|maximum|type"
)
_RESULT_WORDS = (
    r"results?|res|values?|val|va|measure|measured|measurement|conc|concentration|amount|numeric|reported|report"
    r"|final|messwert|wert|ergebnis|valeur|r[eé]sultat|valor|resultado"
)
_FILLERS = (
    r"lab|laboratory|validator|validation|interpreted|data|code|cd|text|is|than|of|notation|method|reporting|rpt"
    r"|lev|level|detectionlimit|quantitation|quantification|practical|lower|sample|column|\d{1,2}"
)
_UNIT_WORDS = "units?|uom|einheit"
PAIRED = "qualifies"  # in the encoding of a column of qualifiers that reading has applied


class Meaning(Enum):
    BELOW = "below"
    ABOVE = "above"
    MEASURED = "measured"
    REJECTED = "rejected"
    UNKNOWN = "unknown"


def meaning_of(flag: Any) -> Meaning:
    """Of one qualifier, such as U, or of several in one cell, such as "ND <" or "J, B"."""
    text = "" if pd.isna(flag) else " ".join(str(flag).split())
    # In place of a number, "MDL" and "below ..." are non-detects. Beside one they may name a limit or a place.
    is_non_detect = re.fullmatch(NON_DETECT, text) and not re.fullmatch(rf"(?i){_LIMITS}|.*below .*", text)
    if is_non_detect or re.fullmatch(f"(?i:{_LESS})", text):
        return Meaning.BELOW
    if re.fullmatch(f"(?i:{_GREATER})", text):
        return Meaning.ABOVE
    if re.fullmatch(f"{NO_NUMBER}|(?i:{_MEASURED})", text):
        return Meaning.MEASURED
    if text.lower() == "rejected":
        return Meaning.REJECTED
    if re.fullmatch(f"{_LETTERS}|u|uj|j", text):
        if "R" in text:
            return Meaning.REJECTED
        return Meaning.BELOW if "U" in text.upper() else Meaning.MEASURED
    parts = re.findall(r"[<>]=?|[≤≥]|[^<>≤≥ ,;/@:()\[\]]+", text)
    if parts == [text]:
        return Meaning.UNKNOWN
    found = {meaning_of(part) for part in parts}
    if Meaning.UNKNOWN in found and not all(re.fullmatch(r"[A-Z\d<>*+-]{1,4}", part) for part in parts):
        return Meaning.UNKNOWN  # prose, in which one word proves nothing
    by_weight = (Meaning.REJECTED, Meaning.BELOW, Meaning.ABOVE, Meaning.UNKNOWN)
    return next((meaning for meaning in by_weight if meaning in found), Meaning.MEASURED)


def _has(pattern: str, heading: str) -> bool:
    return any(re.fullmatch(pattern, word) for word in words(heading))


def heads_units(heading: str) -> bool:
    return _has(_UNIT_WORDS, heading)


def heads_limits(heading: str) -> bool:
    is_other = _has(f"{_OTHER_LIMITS}|{_UNIT_WORDS}|{_QUALIFIER_WORDS}|{_UNDETECTED_WORDS}", heading)
    bare = re.sub(BRACKETS, "", heading)
    is_limit = _has(_LIMIT_WORDS, bare) or bool(
        re.search(r"(?i)detectionlimit|rpt_lev_va|reporting.level", bare)
    )
    return is_limit and not is_other and not heading.startswith("<")


def heads_qualifiers(heading: str) -> bool:
    is_flag = _has(f"{_QUALIFIER_WORDS}|{_DETECTED_WORDS}|{_UNDETECTED_WORDS}", heading) or "<" in heading
    return is_flag and not heads_limits(heading) and not heads_units(heading)


def heads_results(heading: str) -> bool:
    """Whether it names the one column of values of a long table."""
    bare = re.sub(BRACKETS, "", heading)
    return _has(_RESULT_WORDS, bare) and not analyte_words(bare)


def analyte_words(heading: str) -> set[str]:
    """The words that say which substance a column is about: of "Pb_lab_flag", only pb."""
    general = (_QUALIFIER_WORDS, _DETECTED_WORDS, _UNDETECTED_WORDS, _LIMIT_WORDS, _RESULT_WORDS, _FILLERS)
    bare = re.sub(r"^[rp](?=\d{5}$)", "", re.sub(BRACKETS, "", heading))  # the USGS heads r00618 and p00618
    found = words(bare)
    # Cd and Nd are elements where they come first, and otherwise stand for "code" and "not detected".
    elements = {word for word in found[:1] if word in ("cd", "nd") and not bare.startswith("ND")}
    elements |= {"cd"} & set(found) if "Cd" in bare else set()
    return elements | {word for word in found if not re.fullmatch("|".join(general), word)}


def _yes_means(heading: str) -> Meaning | None:
    if _has(_UNDETECTED_WORDS, heading) or "<" in heading:
        return Meaning.BELOW
    return Meaning.MEASURED if _has(_DETECTED_WORDS, heading) else None


def _answer(label: Any) -> bool | None:
    text = str(label).strip().lower()
    if text in ("y", "yes", "t", "true", "1", "1.0", "ja"):
        return True
    return False if text in ("n", "no", "f", "false", "0", "0.0", "nein") else None


def _meaning_under(yes: Meaning | None, label: Any) -> Meaning:
    answer = _answer(label)
    if answer is None or yes is None:
        return meaning_of(label) if isinstance(label, str) else Meaning.UNKNOWN
    return Meaning.BELOW if answer == (yes is Meaning.BELOW) else Meaning.MEASURED


def speaks_of_censoring(heading: str) -> bool:
    """Unlike "detected" or "below", these words have no other use."""
    return bool(re.search(r"(?i)censor|non.?detect|bdl", heading))


def says_yes_or_no(values: np.ndarray) -> bool:
    return all(_answer(label) is not None for label in pd.unique(values[~pd.isna(values)]))


def meanings(values: np.ndarray, heading: str) -> tuple[np.ndarray, dict[Any, Meaning]]:
    """Each row's meaning, and that of each distinct flag. The heading says what yes and no stand for."""
    codes, labels = pd.factorize(values)
    yes = _yes_means(heading)
    if values.dtype.kind in "if" and _has("cens|censor.*", heading) and -1 in labels:
        signs = {-1: Meaning.BELOW, 0: Meaning.MEASURED, 1: Meaning.ABOVE}
        found = {label: signs.get(label, Meaning.UNKNOWN) for label in labels}
    else:
        found = {label: _meaning_under(yes, label) for label in labels}
    return np.array([*found.values(), Meaning.MEASURED], object)[codes], found


def _may_be_flags(labels: np.ndarray) -> bool:
    return any(meaning_of(label) is not Meaning.UNKNOWN for label in labels)


def holds_qualifiers(values: np.ndarray, heading: str) -> bool:
    """Whether a column flags results as beyond a limit. Under another heading, its cells must leave no doubt."""
    is_headed = heads_qualifiers(heading)
    if values.dtype.kind not in ("OUTbif" if is_headed else "OUT"):
        return False
    try:
        first = pd.unique(values[:1000])
        if (
            len(first) > 40
            or not (is_headed or _may_be_flags(first))
            or len(labels := pd.unique(values)) > 200
        ):
            return False
    except TypeError:  # cells that hold lists
        return False
    found = meanings(labels, heading)[1]
    beyond = [str(label) for label, meaning in found.items() if meaning in (Meaning.BELOW, Meaning.ABOVE)]
    is_known = Meaning.UNKNOWN not in found.values()
    if is_headed and (is_known or values.dtype.kind in "OUT"):
        # Without a laboratory's other letters, R may be "raw" or "revised".
        has_rejections = Meaning.REJECTED in found.values() and ("J" in found or "qualif" in heading.lower())
        return bool(beyond) or has_rejections
    # Without a heading, U may be urban, ND North Dakota, and "below dam" a place.
    if any(re.fullmatch(rf"(?i){BELOW}|{ABOVE}|.*(detect|limit).*|bdl|<\D+", label) for label in beyond):
        return not any(
            re.search(r"[<>≤≥] ?\d", str(label)) for label in found
        )  # those are results themselves
    if "ND" in beyond and {str(label).lower() for label in found} & {"dnq", "detect", "detected", "actual"}:
        return True
    has_others = pd.isna(labels).any() or {"=", "J"} & set(found)
    is_usual = all(re.fullmatch(r"U|UJ|ND|J.?|B|=|D", str(label)) for label in found)
    return bool(beyond and has_others and is_usual)


def mentions_non_detects(cells: np.ndarray) -> bool:
    """Of free text, such as a column of comments."""
    pattern = (
        rf"(?i)not detected|non.?detect|undetected|\bbdl\b|(below|<|less than) ?({_LIMITS}|\D*(limit|detect))"
    )
    return any(isinstance(cell, str) and re.search(pattern, cell) for cell in cells)


def looks_censored(values: np.ndarray, below: np.ndarray) -> bool:
    """Whether the flagged rows are blank where the others are not, or are tied at a few low values."""
    if values.dtype.kind not in "fiu" or not below.any():
        return False
    flagged = values[below]
    others = values[~below & np.isfinite(values)]
    if not len(others):
        return False
    limits = flagged[np.isfinite(flagged)]
    if not len(limits):
        return True
    distinct = len(np.unique(limits))
    lower = (others < np.median(limits)).mean()
    # Where limits have fallen over the years, many detections lie below the old ones, but far fewer are tied.
    is_low = lower < 0.25 or (lower < 0.6 and 4 * distinct < min(len(np.unique(others)), len(limits) / 4))
    return bool(distinct <= max(2, len(limits) / 3) and np.ptp(others) and is_low)


def negative_limits(values: np.ndarray) -> np.ndarray:
    """The limits that a few repeated negative values among amounts stand for, as -2 does for <2.

    A quantity that truly changes sign has values near zero on both sides, where these leave a gap.
    """
    none = np.empty(0)
    if values.dtype.kind not in "fi" or not (is_negative := values < 0).any():
        return none
    negative = values[is_negative]
    if len(np.unique(negative[:200])) > 20:
        return none
    positive = values[values > 0]
    is_whole_with_zeros = (values == 0).any() and not (positive % 1).any()
    if is_whole_with_zeros or len(np.unique(positive[:1000])) < 3:
        return none
    limits, counts = np.unique(-negative, return_counts=True)
    is_code = np.array([bool(re.fullmatch(r"9+(\.9+)?", f"{limit:g}")) for limit in limits])
    is_limit = ~is_code & (limits < positive.max())
    limits, counts = limits[is_limit], counts[is_limit]
    is_repeated = counts.max(initial=0) > 1 and len(limits) <= max(3, counts.sum() / 3)
    if not is_repeated or (positive < limits[0]).sum() > min(0.02 * len(positive), counts.sum() / 2):
        return none
    # Whole numbers that run up to zero, such as -3, -2 and -1, are a scale.
    is_scale = len(limits) > 2 and np.allclose(np.diff(limits), limits[0])
    return none if is_scale else limits
