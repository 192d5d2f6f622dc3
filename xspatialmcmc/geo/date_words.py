"""The words in dates: months in many languages, seasons, and the names of time zones."""

import re
import unicodedata
from collections.abc import Collection
from functools import cache

_ENGLISH = (
    "january february march april may june july august september october november december".split()  # noqa: SIM905
)
_LANGUAGES = (
    "de de_AT fr es pt it nl sv da nb fi is pl cs sk sl hr sr sr_Latn hu ro bg ru uk el tr et lv lt ca gl eu "
    "id ms af sw"
)
_OF_SPREADSHEETS = {
    "de": {"mrz": 3},
    "es": {"set": 9, "setiembre": 9},
}  # spellings that Unicode's tables lack

# Each season is dated by its middle month, so that winter belongs to the year of its January.
SEASONS = {"winter|djf": 1, "spring|mam": 4, "summer|jja": 7, "autumn|fall|son": 10}

# Hours east of UTC. IST is left out, as India, Ireland and Israel all use it.
ZONES = {
    **{
        "wet": 0,
        "west": 1,
        "bst": 1,
        "cet": 1,
        "cest": 2,
        "mez": 1,
        "mesz": 2,
        "eet": 2,
        "eest": 3,
        "msk": 3,
    },
    **{"wat": 1, "cat": 2, "sast": 2, "eat": 3, "sgt": 8, "hkt": 8, "jst": 9, "kst": 9, "brt": -3},
    **{"awst": 8, "acst": 9.5, "acdt": 10.5, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13},
    **{"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7},
    **{"ast": -4, "adt": -3, "akst": -9, "akdt": -8, "hst": -10},
}


def without_accents(text: str) -> str:
    if text.isascii():
        return text
    return "".join(
        letter for letter in unicodedata.normalize("NFKD", text) if not unicodedata.combining(letter)
    )


@cache
def _month_names(language: str) -> dict[str, int]:
    if language == "en":
        return {name: month for month, name in enumerate(_ENGLISH, 1)}
    from babel.dates import get_month_names  # slow to load, and few files need it

    return _OF_SPREADSHEETS.get(language, {}) | {
        without_accents(name.lower()).removeprefix("de ").removeprefix("d’").rstrip("."): month
        for context in ("format", "stand-alone")
        for width in ("wide", "abbreviated")
        for month, name in get_month_names(width, context, language).items()  # type: ignore[arg-type]
    }


def _months_in(language: str, words: Collection[str]) -> dict[str, int]:
    """The words that are a month's name, or the start of only one."""
    names, found = _month_names(language), {}
    for word in words:
        months = {names[word]} if word in names else {names[name] for name in names if name.startswith(word)}
        if len(months) == 1:
            found[word] = months.pop()
    return found


def month_numbers(words: Collection[str]) -> dict[str, int]:
    """Under the language that knows most of the words.

    A word is left out if two such languages disagree: listopad is November in Polish and October in Croatian.
    """
    words = [word for word in words if re.fullmatch(r"[^\W\d]{3,}", word)]
    english = _months_in("en", words)
    if len(english) == len(words) or len(words) > 60:
        return english
    readings = [english, *(_months_in(language, words) for language in _LANGUAGES.split())]
    most = max(map(len, readings))
    best = [reading for reading in readings if len(reading) == most]
    return {
        word: month
        for word, month in best[0].items()
        if all(other.get(word, month) == month for other in best)
    }
