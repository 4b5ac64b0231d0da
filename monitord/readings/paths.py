"""Paths into a JSON payload: `oil.temp`, `phases[0].amps`, `"pm2.5"`."""

import re
from typing import Any, Final

from monitord.readings.reading import shown

ABSENT: Final = object()
_MAX_STEPS = 32
_STEP = re.compile(
    r"""
      \[(?P<index>[0-9]{1,4})\]
    | \[(?P<bracketed>"[^"]*"|'[^']*')\]
    | \.(?P<quoted>"[^"]*"|'[^']*')
    | \.(?P<plain>(?!["'])(?:\\.|[ ]\[[^\]]*\]|[^.\[\]\\])+)
    """,
    re.VERBOSE,
)

Steps = tuple[str | int, ...]


def parse_path(text: str) -> Steps:
    """The keys and array indices along a path. Raises ValueError for a text that is no path."""
    rest = text[1:] if text.startswith(("$.", "$[")) else text if text[:1] == "[" else "." + text
    steps: list[str | int] = []
    position = 0
    while step := _STEP.match(rest, position):
        if step["index"]:
            steps.append(int(step["index"]))
        elif step["plain"]:
            steps.append(re.sub(r"\\(.)", r"\1", step["plain"]))
        else:
            steps.append((step["bracketed"] or step["quoted"])[1:-1])
        position = step.end()
    if position < len(rest) or len(steps) > _MAX_STEPS:
        raise ValueError(
            f"expected a path such as oil.temp, phases[0].amps or air.'pm2.5', got {text!r}"
        )
    return tuple(steps)


def find(document: Any, steps: Steps) -> Any:
    """What lies at the end of a path, or ABSENT."""
    node = document
    try:
        for step in steps:
            if type(node) is str:  # which an index would cut a letter from
                return _search(document, steps)
            node = node[step]
    except (LookupError, TypeError):
        return _search(document, steps)
    return node


def _search(node: Any, steps: Steps) -> Any:
    """Also take `a.b` as one key with a dot in it, and `a.0` as an index."""
    if not steps:
        return node
    if isinstance(node, list):
        index = str(steps[0])
        if index.isdecimal() and len(index) < 10 and int(index) < len(node):
            return _search(node[int(index)], steps[1:])
    elif isinstance(node, dict):
        key = ""
        for taken, step in enumerate(steps, 1):
            key += f"[{step}]" if isinstance(step, int) else step if taken == 1 else f".{step}"
            if key in node and (found := _search(node[key], steps[taken:])) is not ABSENT:
                return found
    return ABSENT


def why_absent(document: Any, steps: Steps) -> str:
    """Where a path leaves the payload, and what is there instead."""
    depth = len(steps) - 1
    while (node := find(document, steps[:depth])) is ABSENT:
        depth -= 1
    place = shown(steps[depth - 1]) if depth else "the payload"
    if isinstance(node, dict) and node:
        return f"{place} has no {shown(steps[depth])}, only {some_keys(node)}"
    if isinstance(node, list):
        return f"{place} is an array of {len(node)}, with no {shown(steps[depth])}"
    return f"{place} is {shown(node)}, with no {shown(steps[depth])} in it"


def some_keys(node: dict[str, Any]) -> str:
    keys = list(node)
    return ", ".join(map(shown, keys[:8])) + (f" and {len(keys) - 8} more" if keys[8:] else "")
