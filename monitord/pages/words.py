"""Times and residual life in plain words."""

from datetime import UTC, datetime

from monitord.config.parameter import Parameter
from monitord.engine.records import Record, plain


def utc(time: float) -> str:
    try:
        return datetime.fromtimestamp(time, UTC).strftime("%Y-%m-%d %H:%M:%S UTC")
    except (OverflowError, ValueError, OSError):
        return f"{plain(time)} s"


def moment(time: float, parameter: Parameter) -> str:
    return utc(time) if parameter.wall_clock else f"{plain(time):,}"


def life_in_brief(record: Record, parameter: Parameter) -> str:
    life, words = record.residual_life, parameter.in_words
    if life is None:
        return ""
    if record.state == "breached":
        return "none"
    if life.p50 is None:
        return "cannot be told" if life.p05 is None else f"over {words(life.p05)}"
    if life.p05 is None or life.p95 is None:
        return f"about {words(life.p50)}"
    return f"about {words(life.p50)} ({words(life.p05)} to {words(life.p95)})"
