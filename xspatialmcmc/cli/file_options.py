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
}
