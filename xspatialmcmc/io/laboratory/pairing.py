"""Which result a column of qualifiers or of limits belongs to.

The headings decide first, as in Pb and Pb_flag, or Result and Qualifier. Then the layout does, as where a column
of flags follows each analyte. Last come the values, since the rows that are flagged hold limits or nothing.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from ...geo.axis_names import BRACKETS, words
from ...geo.categories import UNREAD
from ...geo.qualifiers import analyte_words, heads_results, heads_units, looks_censored

_NO_RESULT = (
    r"id|fid|no|nr|number|site|station|sample|well|date|time|year|month|day|depth|top|bottom|from|to|z|elev"
    r"|elevation|dilution|df"
)


@dataclass(frozen=True)
class Sheet:
    variables: Mapping[str, xr.Variable]
    results: Sequence[str]  # the columns that may hold results
    companions: Collection[str]  # those that only describe a result

    @classmethod
    def of(
        cls, variables: Mapping[str, xr.Variable], coordinates: Collection[str], companions: Collection[str]
    ) -> "Sheet":
        others = {*companions, *filter(heads_units, variables)}
        results = [
            name
            for name, variable in variables.items()
            if (variable.dtype.kind in "fiu" or UNREAD in variable.attrs)
            and name not in (*coordinates, *others)
            and not all(re.fullmatch(rf"{_NO_RESULT}|c?m|ft", word) for word in words(name))
        ]
        return cls(variables, results, others)

    def named_by(self, companion: str) -> list[str]:
        """The results that its heading names, with the fewest other words."""
        wanted = analyte_words(companion)
        extra = {
            name: len(analyte_words(name) - wanted)
            for name in self.results
            if wanted and wanted <= analyte_words(name) | set(words(re.sub(BRACKETS, "", name)))
        }
        return [name for name, count in extra.items() if count == min(extra.values())]

    @property
    def sole_result(self) -> str | None:
        filled = [name for name in self.results if self.variables[name].notnull().any()]
        found = list(filter(heads_results, self.results)) or filled or self.results
        return found[0] if len(found) == 1 else None

    def beside(self, companion: str, step: int) -> str | None:
        """The next column to the left or right that is no companion, if it may hold results."""
        names = list(self.variables)[::step]
        rest = (name for name in names[names.index(companion) + 1 :] if name not in self.companions)
        found = next(rest, None)
        return found if found in self.results else None

    def _by_layout(self, companions: Sequence[str], below: Mapping[str, np.ndarray]) -> dict[str, str]:
        """Several columns of one kind lie all to the right of their results, or all to the left."""
        layouts = []
        for step in (-1, 1):
            owners = {name: owner for name in companions if (owner := self.beside(name, step))}
            if len(owners) == len(companions) and len(set(owners.values())) > 1:
                layouts.append(owners)
        return max(layouts, key=lambda owners: len(self._borne_out(owners, below)), default={})

    def _borne_out(self, owners: Mapping[str, str], below: Mapping[str, np.ndarray]) -> list[str]:
        return [
            name
            for name, owner in owners.items()
            if name in below and looks_censored(self.variables[owner].values, below[name])
        ]

    def owners(
        self, companions: Sequence[str], below: Mapping[str, np.ndarray]
    ) -> tuple[dict[str, str], set[str]]:
        """The result of each companion that has one, and the companions for which that is only a guess.

        `below` holds the rows that each column of qualifiers flags.
        """
        found = {name: named[0] for name in companions if len(named := self.named_by(name)) == 1}
        rest = [name for name in companions if name not in found]
        if sole := self.sole_result:
            return found | dict.fromkeys(rest, sole), set()
        found |= self._by_layout([name for name in rest if not analyte_words(name)], below)
        guessed = set()
        for name in [name for name in rest if name not in found]:
            fitting = [result for result in self.results if self._borne_out({name: result}, below)]
            nearby = [result for step in (-1, 1) if (result := self.beside(name, step)) in fitting]
            if len(fitting) == 1 or len(nearby) == 1:
                found[name] = str((nearby or fitting)[0])
                guessed.add(name)
        return found, guessed
