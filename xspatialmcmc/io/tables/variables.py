"""Each column of a table as a variable, with what the user needs to know of it."""

import re
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import xarray as xr

from ...checks import missing_name
from ...errors import Argument, InputError, Message
from ...geo.axis_names import matching
from ...geo.categories import CATEGORICAL, CODES, UNREAD
from ...geo.points import plain_variable
from ..numbers import suspected_codes
from .columns import Column, as_labels, is_plainly_text
from .reading import Reading, Table, listed
from .spelling import MAYBE_ZERO, NUMBERS, fits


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


def _as_text(name: str, column: Column, table: Table, reading: Reading, is_coordinate: bool) -> xr.Variable:
    attrs = {}
    if reason := column.code_reason:
        attrs[CODES] = Message(f"{reason}. To read it as numbers, pass ", Argument("as_numbers", [name]))
        if "classes" in reason:
            reading.warn(f"The column {name!r} is left as text: ", attrs[CODES], ".")
    elif complaint := column.complaint(table.rows, is_coordinate or name in reading.as_numbers):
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


def typed_variables(
    table: Table, reading: Reading, coordinates: Collection[str] = ()
) -> dict[str, xr.Variable]:
    """Numbers wherever they can be read. A column that only seems to hold them says why in an attribute."""
    as_text = _chosen(reading.as_text, table.names)
    reading.as_numbers = sorted(_chosen(reading.as_numbers, table.names))
    words, units = pa.array([str(code).strip() for code in reading.missing], pa.string()), dict(table.units)
    columns, values = {}, dict(table.values)
    for name, text in table.text.items():
        text = pc.if_else(pc.is_in(text, words), "", text) if len(words) else text
        if is_plainly_text(text) and name not in (*values, *as_text, *coordinates, *reading.as_numbers):
            values[name] = as_labels(text)
            continue
        columns[name] = Column(text, table.values.get(name))
        if name not in as_text and (
            bare := columns[name].without_unit(None if name in reading.as_numbers else "%‰")
        ):
            columns[name], units[name] = bare
    evidence = table.marks | {column.marks[0] for column in columns.values() if len(column.marks) == 1}
    variables = {}
    for name in table.names:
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
            if mark and (name in coordinates or name in reading.as_numbers or not column.code_reason):
                variable = xr.Variable("point", _as_numbers(name, column, mark, table, reading))
            else:
                variable = _as_text(name, column, table, reading, name in coordinates)
        attrs = variable.attrs | ({"units": units[name]} if name in units else {})
        variables[name] = plain_variable(_without_codes(variable.values, reading.missing), attrs)
    return variables


def point_out_doubts(variables: dict[str, xr.Variable], reading: Reading) -> None:
    for name, variable in variables.items():
        if UNREAD in variable.attrs:
            reading.warn(f"The column {name!r} is left as text: ", variable.attrs[UNREAD], ".")
        elif re.fullmatch(r"(?i)(.*[\W_])?(units|uom|unit_?code)", name) and variable.dtype == object:
            if len(units := pd.Series(variable.values).dropna().unique()) > 1:
                reading.warn(
                    f"The column {name!r} names several units: {listed(units)}. Convert the values to one."
                )
        elif variable.dtype.kind in "fiu" and (codes := suspected_codes(variable.values)):
            counts = " and ".join(f"{code:g} in {count} rows" for code, count in codes.items())
            reading.warn(
                f"The column {name!r} holds {counts}, far from its other values. If that marks a missing value, pass ",
                *(Argument("missing", [*reading.missing, *codes]), "."),
            )
