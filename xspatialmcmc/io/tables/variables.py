"""Each column of a table as a variable, with what the user needs to know of it."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import xarray as xr

from ...checks import missing_name
from ...errors import Argument, InputError, Message
from ...geo.axis_names import matching
from ...geo.blanks import MAYBE_ZERO
from ...geo.categories import CATEGORICAL, CODES, UNREAD
from ...geo.dates import compact_dates, looks_like_dates, parse_dates
from ...geo.points import plain_variable
from ..numbers import suspected_codes
from .censored import Censored, point_out_lost_limits, split_censored
from .columns import Column, as_labels, is_plainly_text
from .reading import Reading, Table, listed
from .spelling import NUMBERS, fits


def _chosen(given: Sequence[str], names: Sequence[str]) -> set[str]:
    for name in given:
        if matching(name, names) is None:
            raise missing_name("column", name, names)
    return {matching(name, names) or name for name in given}


def _without_codes(values: np.ndarray, missing: Sequence[Any]) -> np.ndarray:
    texts = [str(code).strip() for code in missing]
    codes = [
        Column(pa.array([text])).numbers(mark)[0]
        for text in texts
        for mark in [mark for mark, form in NUMBERS.items() if fits(form, text)][:1]
    ]
    if not codes or values.dtype.kind not in "fiu":
        return values
    with np.errstate(over="ignore"):  # single precision holds -999.9 as another number
        found = np.isin(values, codes) | np.isin(values, np.array(codes, np.float32))
    return np.where(found, np.nan, values) if found.any() else values


def _as_numbers(name: str, column: Column, mark: str, table: Table, reading: Reading) -> np.ndarray:
    if (unsure := column.shapes.fit(MAYBE_ZERO)).any() and column.written.any():
        word = column.text[int(unsure.argmax())].as_py()
        reading.warn(
            f"The column {name!r} has {word!r} in {unsure.sum()} rows, from row {table.rows[unsure.argmax()]}, which "
            "is read as missing. If it means zero, write 0. If not, pass ",
            *(Argument("missing", [*reading.missing, word]), "."),
        )
    return column.numbers(mark)


def _as_text(
    name: str, column: Column, complaint: Message | None, table: Table, reading: Reading
) -> xr.Variable:
    attrs = {}
    if reason := column.code_reason:
        attrs[CODES] = Message(f"{reason}. To read it as numbers, pass ", Argument("as_numbers", [name]))
        if "classes" in reason:
            reading.warn(f"The column {name!r} is left as text: ", attrs[CODES], ".")
    elif complaint:
        if name in reading.as_numbers:
            raise InputError(f"The column {name!r} cannot be read as numbers: ", complaint, ".")
        attrs[UNREAD] = complaint
    elif column.has_na_as_label:
        reading.warn(
            f"In the column {name!r}, NA is read as a code like the others. If it means missing, pass ",
            *(Argument("missing", [*reading.missing, "NA"]), "."),
        )
    elif (dittos := column.shapes.fit('["〃]')).any():
        reading.warn(
            f"The column {name!r} has a lone quotation mark in {dittos.sum()} rows, from row "
            f"{table.rows[dittos.argmax()]}, which is read as text. If it means ditto, write the value out."
        )
    return plain_variable(column.labels(), attrs)


def _detection_limits(names: Sequence[str], reading: Reading) -> dict[str, float]:
    if isinstance(limit := reading.detection_limit, Mapping):
        return {_chosen([name], names).pop(): value for name, value in limit.items()}
    return {} if limit is None else dict.fromkeys(names, limit)


def _bare(
    name: str, column: Column, limit: float | None, is_coordinate: bool, reading: Reading
) -> tuple[Column, str | None, Censored | None]:
    """The column without its unit and its signs of censoring, if only numbers then remain."""
    is_asked = name in reading.as_numbers
    is_named = is_asked or (limit is not None and isinstance(reading.detection_limit, Mapping))
    split = None if is_coordinate else split_censored(column, limit, is_named)
    bare, censored = split or (column, None)
    bare, unit = bare.without_unit(None if is_asked else "%‰") or (bare, None)
    if not bare.marks or (censored and not is_asked and censored.names_classes(bare)):
        return column, None, None
    if unit == "U":
        reading.warn(
            f"In the column {name!r}, U is read as a unit. If it means below the detection limit, write the "
            "values as in <0.5."
        )
    return bare, unit, censored


def typed_variables(
    table: Table, reading: Reading, coordinates: Collection[str] = ()
) -> tuple[dict[str, xr.Variable], dict[str, np.ndarray]]:
    """Numbers wherever they can be read. A column that only seems to hold them says why in an attribute.

    Also, for each column with censored cells, the side of its numbers on which the true values lie.
    """
    as_text, limits = _chosen(reading.as_text, table.names), _detection_limits(table.names, reading)
    reading.as_numbers = sorted(_chosen(reading.as_numbers, table.names))
    words, units = pa.array([str(code).strip() for code in reading.missing], pa.string()), dict(table.units)
    columns, censoring, values = {}, {}, dict(table.values)
    for name, text in table.text.items():
        text = pc.if_else(pc.is_in(text, words), "", text) if len(words) else text
        if is_plainly_text(text) and name not in (*values, *as_text, *coordinates, *reading.as_numbers):
            values[name] = as_labels(text)
            continue
        columns[name] = Column(text, table.values.get(name))
        if name not in as_text:
            columns[name], unit, censoring[name] = _bare(
                name, columns[name], limits.get(name), name in coordinates, reading
            )
            units |= {name: unit} if unit else {}
    evidence = table.marks | {column.marks[0] for column in columns.values() if len(column.marks) == 1}
    variables, sides, given_limit = {}, {}, []
    for name in table.names:
        censored, always = censoring.pop(name, None), name in coordinates or name in reading.as_numbers
        if (column := columns.pop(name, None)) is None:
            variable = plain_variable(values[name], {CATEGORICAL: 1} if name in as_text else {})
        elif name in as_text:
            variable = plain_variable(column.labels(verbatim=True), {CATEGORICAL: 1})
        else:
            mark = (
                reading.decimal
                if reading.decimal in column.marks
                else column.decimal_mark(evidence, table.delimiter)
            )
            if mark and (always or censored or not column.code_reason):
                variable = xr.Variable("point", _as_numbers(name, column, mark, table, reading))
                point_out_lost_limits(name, table.text[name], words, reading)
            else:
                complaint = column.complaint(table.rows, always, name in limits)
                variable = _as_text(name, censored.written if censored else column, complaint, table, reading)
                censored = None
        cells = _without_codes(variable.values, reading.missing)
        if censored:  # a limit is no code for a missing value, even if it is the same number
            cells = np.where(censored.sides != 0, censored.with_limit(variable.values), cells)
            sides[name] = censored.sides
            given_limit += [name] * (censored.limit is not None)
        variables[name] = plain_variable(
            cells, variable.attrs | ({"units": units[name]} if name in units else {})
        )
    if len(given_limit) > 1 and not isinstance(reading.detection_limit, Mapping):
        reading.warn(
            *(
                "One ",
                Argument("detection_limit"),
                f" is used for the non-detects of {listed(given_limit)}. ",
            ),
            "If their limits differ, write them as in <0.5, or give read_points a limit for each column.",
        )
    return variables, sides


def convert_dates(
    variables: dict[str, xr.Variable], coordinates: Collection[str], rows: np.ndarray, reading: Reading
) -> None:
    """In place, the columns that look like dates and that the user has not asked for in another form."""
    for name, variable in variables.items():
        if name in coordinates or name in reading.as_numbers or CATEGORICAL in variable.attrs:
            continue
        if variable.dtype == object and looks_like_dates(variable.values):
            try:
                dates = parse_dates(variable.values, name, reading.date_order, rows=rows)
            except InputError as error:
                raise InputError(
                    *(error.args[0], " To keep the column as text, pass "),
                    *(Argument("as_text", [*reading.as_text, name]), "."),
                ) from None
            variables[name] = xr.Variable("point", dates)
        elif reading.date_order == "ymd" and (days := compact_dates(variable.values)) is not None:
            variables[name] = xr.Variable("point", days)


def point_out_doubts(
    variables: dict[str, xr.Variable], sides: dict[str, np.ndarray], reading: Reading
) -> None:
    for name, variable in variables.items():
        measured = variable.values[sides[name] == 0] if name in sides else variable.values
        if UNREAD in variable.attrs:
            reading.warn(f"The column {name!r} is left as text: ", variable.attrs[UNREAD], ".")
        elif re.fullmatch(r"(?i)(.*[\W_])?(units|uom|unit_?code)", name) and variable.dtype == object:
            if len(units := pd.Series(variable.values).dropna().unique()) > 1:
                reading.warn(
                    f"The column {name!r} names several units: {listed(units)}. Convert the values to one."
                )
        elif variable.dtype.kind in "fiu" and (codes := suspected_codes(measured)):
            counts = " and ".join(f"{code:g} in {count} rows" for code, count in codes.items())
            reading.warn(
                f"The column {name!r} holds {counts}, far from its other values. If that marks a missing value, pass ",
                *(Argument("missing", [*reading.missing, *codes]), "."),
            )
