"""A backtest's result as rows and charts, for the terminal and the report alike."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from monitord.backtest.scores import RIVALS, Result
from monitord.backtest.trace import Trace
from monitord.config.parameter import Parameter
from monitord.pages.charts import Chart, Layer, chart, share_axis
from monitord.pages.figures import fan_chart
from monitord.pages.words import moment, percent

Figure = TypeVar("Figure")

COLUMNS = ("monitord", "Straight line", "Base rate")
NOTES = (
    "Each forecast used only what came before it. Lower scores and errors are better, and a 90 % "
    "interval should hold nine times in ten.",
    "The straight line is fitted to the last two horizons, as PromQL's predict_linear would be. "
    "The base rate always says how often failure followed, which it is told in hindsight.",
)


def summary(result: Result) -> str:
    counts = f"{result.series:,} series, {result.readings:,} readings"
    if not result.forecasts:
        return f"{counts}: too few to leave learning, so there is nothing to judge."
    shares = (f"{name} {count / result.forecasts:.0%}" for name, count in result.methods.items())
    return f"{counts}, {result.forecasts:,} forecasts. Methods: {', '.join(shares)}."


def rows(result: Result, parameter: Parameter) -> list[tuple[str, ...]]:
    def row(
        title: str, figures: Mapping[str, Figure | None], text: Callable[[Figure], str]
    ) -> tuple[str, ...]:
        cells = (
            "" if r not in figures else "-" if (f := figures[r]) is None else text(f)
            for r in RIVALS
        )
        return title, *cells

    if not result.forecasts:
        return []
    decimal, words, life = "{:.3f}".format, parameter.in_words, result.residual_life
    table = []
    for span, score in zip(parameter.horizons, result.horizons, strict=True):
        table += [
            row(f"{span.text}: Brier score", score.brier, decimal),
            row(f"{span.text}: calibration error", score.calibration_error, decimal),
            row(
                f"{span.text}: values in 90 % interval", {RIVALS[0]: score.value_coverage}, percent
            ),
        ]
    table += [
        row("Residual life: median error", life.error, words),
        row("Residual life: in 90 % interval", {RIVALS[0]: life.coverage}, percent),
        row("Nonlinear gain", {RIVALS[0]: result.nonlinear_gain}, decimal),
    ]
    for level, own in result.alerts.items():
        name = level.capitalize()
        table += [
            row(f"{name}: failures caught", own, lambda p: f"{p.caught:,} of {p.failures:,}"),
            row(f"{name}: median warning time", {r: p.warning_time for r, p in own.items()}, words),
            row(f"{name}: false alerts", own, lambda p: f"{p.false_alerts:,} of {p.alerts:,}"),
            row(f"{name}: time in alert", {r: p.time_in_alert for r, p in own.items()}, percent),
        ]
    return table


def charts(result: Result, parameter: Parameter, traces: Sequence[Trace]) -> list[Chart]:
    drawn = [example] if (example := _example(parameter, traces)) else []
    for span, score in zip(parameter.horizons, result.horizons, strict=True):
        if score.calibration:
            told, came = zip(*((b.predicted, b.observed) for b in score.calibration), strict=True)
            layers = [
                Layer("Perfect calibration", "threshold", [0, 1], [0, 1]),
                Layer("", "readings", told, came),
                Layer("Forecasts, by tenths of risk", "dots", told, came),
            ]
            title = f"Calibration at {span.text}: how often failure followed"
            drawn.append(chart(title, "Risk told", share_axis(), share_axis(), layers))
    return drawn


def _example(parameter: Parameter, traces: Sequence[Trace]) -> Chart | None:
    """The first fan that a failure followed within about a horizon, or else the last of all."""
    horizon = max(span.amount for span in parameter.horizons)
    candidates = [(trace, time, fan) for trace in traces for time, fan in trace.fans]
    if not candidates:
        return None

    def telling(candidate: tuple[Trace, float, object]) -> bool:
        ahead = candidate[0].failures - candidate[1]
        return bool(horizon / 2 < ahead[ahead > 0].min(initial=np.inf) <= horizon)

    trace, time, fan = next(filter(telling, candidates), candidates[-1])
    times, values = trace.run.times, trace.run.values
    if values.ndim > 1:
        times, values = trace.times, trace.healths
    start = -np.inf if parameter.kind == "wearing" else time - 4 * horizon
    shown = (times >= start) & (times <= time + fan.times[-1])
    drawn = fan_chart(parameter, time, times[shown], values[shown], fan)
    title = f"The forecast for {trace.run.asset} at {moment(time, parameter)}"
    return drawn and replace(drawn, title=title)
