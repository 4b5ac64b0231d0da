"""Prints lines and tables. Names are users' text, so nothing is read as markup."""

from collections.abc import Iterable

from rich.console import Console
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from monitord.pages.blocks import Block, Line


def show(blocks: Iterable[Block]) -> None:
    console = Console(highlight=False)
    console = console if console.is_terminal else Console(highlight=False, width=200)
    for block in blocks:
        if isinstance(block, Line):
            console.print(Text(block.text, "bold" if block.heading else ""))
            continue
        table = Table(box=None, pad_edge=False)
        for title in block.titles:
            table.add_column(title, overflow="fold")
        for row in block.rows:
            table.add_row(*map(Text, row))
        console.print(Padding(table, (1, 0, 1, 2), expand=False))
