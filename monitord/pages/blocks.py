"""Lines and tables of plain text, which the terminal and a report each set in their own way."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple


class Line(NamedTuple):
    text: str
    heading: bool = False


class Grid(NamedTuple):
    titles: Sequence[str]
    rows: Iterable[Sequence[str]]


Block = Line | Grid
