"""The gauges of each series, in Prometheus' text format.

These are written by hand because there are over a hundred thousand of them at 10,000 series, and
prometheus-client takes seconds for that.
"""

from collections.abc import Iterator

from monitord.config.parameter import Parameter
from monitord.engine.records import Record
from monitord.service.snapshot import Snapshot

FAMILIES = {
    "monitord_value": "The latest reading, or the health index of a parameter with inputs.",
    "monitord_alert_level": "0 for ok, 1 for warning, 2 for critical.",
    "monitord_stale": "1 if nothing has arrived for stale_after.",
    "monitord_failsafe_probability": "Probability of staying within limits over the horizon.",
    "monitord_expected_value": "Conditional expectation of the value at the horizon.",
    "monitord_residual_life_seconds": "Time from the latest reading until failure.",
    "monitord_residual_life_usage": "Usage from the latest reading until failure.",
    "monitord_scored_forecasts": "How many past forecasts have been held against their outcome.",
    "monitord_brier_score": "Mean squared error of recent forecasts; lower is better.",
    "monitord_base_rate_brier_score": "The Brier score of always saying the recent failure rate.",
    "monitord_calibration_error": "Share of recent forecasts that failed, less the risk forecast.",
}
_ESTIMATES = ("mean", "p05", "p50", "p95")


def _escaped(text: str) -> str:
    return text.replace("\\", r"\\").replace('"', r"\"").replace("\n", r"\n")


def _samples(record: Record, parameter: Parameter) -> Iterator[tuple[str, str, float | None]]:
    """(family, further labels, value)."""
    yield "monitord_value", "", record.value
    yield "monitord_alert_level", "", record.alert
    yield "monitord_stale", "", record.state == "stale"
    # Just after a reload, a record may still have a horizon that is no longer configured.
    horizons = {span.amount: f',horizon="{_escaped(span.text)}"' for span in parameter.horizons}
    for entry in record.failsafe:
        if label := horizons.get(entry.horizon):
            yield "monitord_failsafe_probability", label, entry.probability
            yield "monitord_expected_value", label, entry.expected
    if (life := record.residual_life) is not None:
        family = f"monitord_residual_life_{'seconds' if parameter.wall_clock else 'usage'}"
        for estimate in _ESTIMATES:
            yield family, f',estimate="{estimate}"', getattr(life, estimate)
    for score in record.scores:
        if label := horizons.get(score.horizon):
            yield "monitord_scored_forecasts", label, score.forecasts
            yield "monitord_brier_score", label, score.brier
            yield "monitord_base_rate_brier_score", label, score.base_rate_brier
            yield "monitord_calibration_error", label, score.observed - score.predicted


def series_gauges(snapshot: Snapshot) -> bytes:
    parameters = {parameter.name: parameter for parameter in snapshot.config.parameter}
    lines: dict[str, list[str]] = {family: [] for family in FAMILIES}
    for (asset, name), record in snapshot.records.items():
        labels = f'asset="{_escaped(asset)}",parameter="{_escaped(name)}"'
        for family, more, value in _samples(record, parameters[name]):
            if value is not None:
                lines[family].append(f"{family}{{{labels}{more}}} {float(value)!r}\n")
    return b"".join(
        f"# HELP {family} {FAMILIES[family]}\n# TYPE {family} gauge\n{''.join(own)}".encode()
        for family, own in lines.items()
        if own
    )
