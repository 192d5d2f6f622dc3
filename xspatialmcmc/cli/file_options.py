"""The options that say how to read a file of points, under the names of the arguments of `read_points`."""

import click

FILE_OPTIONS = {
    "x": click.option("--x", metavar="COLUMN", help="The column of x or longitude, if it is not found."),
    "y": click.option("--y", metavar="COLUMN", help="The column of y or latitude."),
    "crs": click.option(
        "--crs", metavar="CRS", help="The CRS of a file that names none, such as EPSG:28992."
    ),
    "layer": click.option("--layer", metavar="NAME", help="The layer or sheet, if several hold points."),
    "missing": click.option(
        "--missing", metavar="VALUE", multiple=True, help="A value that means missing. Repeatable."
    ),
    "decimal": click.option(
        "--decimal", type=click.Choice([".", ","]), help="The decimal mark, if it is in doubt."
    ),
    "encoding": click.option(
        "--encoding", metavar="NAME", help="The code page of a text file, such as cp1250."
    ),
    "delimiter": click.option("--delimiter", metavar="CHARACTER", help="What lies between cells, or 'tab'."),
    "comment": click.option("--comment", metavar="MARK", default="#", help="Skip rows that start with this."),
    "header": click.option(
        "--header", type=int, metavar="ROW", help="The row that names the columns; 0 if none."
    ),
    "names": click.option(
        "--names", metavar="NAME", multiple=True, help="The next column's name. Repeat it for each."
    ),
    "last_row": click.option("--last-row", type=int, metavar="ROW", help="The last row of data."),
    "skip_rows": click.option(
        "--skip-rows", type=int, metavar="ROW", multiple=True, help="A row to skip. Repeatable."
    ),
    "as_text": click.option(
        "--as-text", metavar="COLUMN", multiple=True, help="Keep it as written. Repeatable."
    ),
    "as_numbers": click.option(
        "--as-numbers", metavar="COLUMN", multiple=True, help="Read it as numbers. Repeatable."
    ),
    "xy_units": click.option(
        "--xy-units",
        metavar="UNIT",
        multiple=True,
        help="Such as ft, ddmm or degrees_west. Once, or for x and for y.",
    ),
    "drop_points": click.option(
        "--drop-points",
        type=int,
        metavar="POINT",
        multiple=True,
        help="A point that a warning names. Repeatable.",
    ),
    "detection_limit": click.option(
        "--detection-limit", type=float, metavar="LIMIT", help="The limit of non-detects such as ND or <LOD."
    ),
    "date_order": click.option(
        "--date-order", type=click.Choice(["dmy", "mdy", "ymd"]), help="The order in dates such as 3/4/20."
    ),
    "qualifier": click.option(
        "--qualifier",
        metavar="[RESULT=]COLUMN",
        multiple=True,
        help="The target's flags, such as U, J or <, if they are not found. '-' says that -2 means <2.",
    ),
    "limit": click.option(
        "--limit",
        metavar="[RESULT=]COLUMN",
        multiple=True,
        help="The limit of each of the target's non-detects.",
    ),
    "select": click.option(
        "--select",
        metavar="COLUMN=VALUE",
        multiple=True,
        help="Keep only the rows with this value. Repeatable.",
    ),
}
