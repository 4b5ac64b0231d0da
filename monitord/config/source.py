"""The keys of a `[[parameter]]` that say where its readings come from, and how to read them."""

from typing import Literal

from monitord.config.fields import Table


class Source(Table):
    name: str
    topic: str
    clock: Literal["wall", "usage"] = "wall"
    value: str | None = None
    time: str | None = None
    inputs: tuple[str, ...] = ()
