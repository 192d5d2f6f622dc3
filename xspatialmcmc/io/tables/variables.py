"""Each column of a table as a variable, with what the user needs to know of it."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import xarray as xr

from ...errors import Argument, InputError, Message
from ...geo.blanks import MAYBE_ZERO
from ...geo.categories import CATEGORICAL, CODES, UNREAD
from ...geo.dates import looks_like_dates, parse_dates
from ...geo.numeric_dates import compact_dates, heads_dates, serial_dates
from ...geo.points import plain_variable
from ...geo.qualifiers import NON_DETECT, analyte_words, heads_limits
from ..numbers import suspected_codes
from .censored import Censored, point_out_lost_limits, split_censored
from .columns import Column, as_labels, is_plainly_text
from .reading import Reading, Table, column_named, listed
from .spelling import NUMBERS, fits


def without_codes(values: np.ndarray, missing: Sequence[Any]) -> np.ndarray:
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


def _may_have_limits(name: str, table: Table, reading: Reading) -> bool:
    """Whether the user or the file may give a limit to those of the column's non-detects that have none."""
    if name in table.limits or name in reading.detection_limits(table.names):
        return True
    if reading.limit:
        return any(result is None or column_named(result, table.names) == name for result, _ in reading.limit)
    return any(heads_limits(other) and analyte_words(other) <= analyte_words(name) for other in table.names)


def _bare(
    name: str, column: Column, is_coordinate: bool, table: Table, reading: Reading
) -> tuple[Column, str | None, Censored | None]:
    """The column without its unit and its qualifiers, if only numbers then remain."""
    is_asked = name in reading.as_numbers
    split = None
    if not is_coordinate and not column.marks:
        has_limit = column.has(NON_DETECT) and _may_have_limits(name, table, reading)
        is_named = is_asked or (has_limit and isinstance(reading.detection_limit, Mapping))
        split = split_censored(column, has_limit, is_named)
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


def _without_rejected(
    name: str, values: np.ndarray, rejected: np.ndarray, table: Table, reading: Reading
) -> np.ndarray:
    if not rejected.any():
        return values
    reading.warn(
        f"The column {name!r} has the qualifier R, for rejected, in {rejected.sum()} rows, from row "
        f"{table.rows[rejected.argmax()]}. They are read as missing."
    )
    return np.where(rejected, np.nan, values)


def typed_variables(
    table: Table, reading: Reading, coordinates: Collection[str] = ()
) -> tuple[dict[str, xr.Variable], dict[str, np.ndarray]]:
    """Numbers wherever they can be read. A column that only seems to hold them says why in an attribute.

    Also, for each column with censored cells, the side of its numbers on which the true values lie.
    """
    as_text = {column_named(name, table.names) for name in (*reading.as_text, *table.classes)}
    reading.as_numbers = sorted({column_named(name, table.names) for name in reading.as_numbers})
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
                name, columns[name], name in coordinates, table, reading
            )
            units |= {name: unit} if unit else {}
    evidence = table.marks | {column.marks[0] for column in columns.values() if len(column.marks) == 1}
    variables, sides = {}, {}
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
                has_limit = column.has(NON_DETECT) and _may_have_limits(name, table, reading)
                complaint = column.complaint(table.rows, always, has_limit)
                variable = _as_text(name, censored.written if censored else column, complaint, table, reading)
                censored = None
        cells = without_codes(variable.values, reading.missing)
        if censored:
            cells = _without_rejected(name, cells, censored.rejected, table, reading)
        if censored and censored.sides.any():
            # A limit is no code for a missing value, even if it is the same number.
            cells = np.where(censored.sides != 0, variable.values, cells)
            sides[name] = censored.sides
        attrs = table.attrs.get(name, {}) | ({"units": units[name]} if name in units else {})
        variables[name] = plain_variable(cells, variable.attrs | attrs)
    return variables, sides


def _dates_from_numbers(name: str, variable: xr.Variable, reading: Reading) -> np.ndarray | None:
    """Only a heading tells 43894 or 200304 from an amount. Eight digits with the year first speak for themselves."""
    numbers = variable.values
    if CODES in variable.attrs:  # such as 04032020
        numbers = pd.to_numeric(pd.Series(numbers), errors="coerce").to_numpy(float)
    if numbers.dtype.kind not in "fiu":
        return None
    if not heads_dates(name):
        is_time = re.search(r"(?i)time|day|month|period|ym|yy", name) or (np.fmin(numbers, 1e7) == 1e7).all()
        is_asked = reading.date_order == "ymd" or (reading.date_order and re.search(r"(?i)time|day|yy", name))
        return compact_dates(numbers, reading.date_order) if is_time and is_asked else None
    if "units" not in variable.attrs and (dates := serial_dates(numbers)) is not None:
        first = np.isfinite(numbers).argmax()
        reading.warn(
            f"The numbers in {name!r} are read as a spreadsheet's dates, so {numbers[first]:.10g} is "
            f"{dates[first].astype('datetime64[D]')}. To keep the numbers, pass ",
            *(Argument("as_numbers", [*reading.as_numbers, name]), "."),
        )
        return dates
    return compact_dates(numbers, reading.date_order) if reading.date_order else None


def convert_dates(
    variables: dict[str, xr.Variable], coordinates: Collection[str], rows: np.ndarray, reading: Reading
) -> None:
    """In place, the columns that look like dates and that the user has not asked for in another form."""
    for name, variable in variables.items():
        if name in coordinates or name in reading.as_numbers or CATEGORICAL in variable.attrs:
            continue
        if not reading.date_order and not heads_dates(name):
            continue
        dates = _dates_from_numbers(name, variable, reading)
        is_text = dates is None and reading.date_order and variable.dtype == object
        if is_text and looks_like_dates(variable.values):
            try:
                dates = parse_dates(variable.values, name, reading.date_order, rows=rows)
            except InputError as error:
                raise InputError(
                    *(error.args[0], " To keep the column as text, pass "),
                    *(Argument("as_text", [*reading.as_text, name]), "."),
                ) from None
        if dates is not None:
            variables[name] = xr.Variable("point", dates)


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
