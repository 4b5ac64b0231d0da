"""Holds forecasts against thresholds, and puts the result into a sentence."""

from collections.abc import Iterable
from typing import NamedTuple

from monitord.config.alerting import Alerting
from monitord.config.durations import in_words
from monitord.config.parameter import Parameter
from monitord.config.systems import System
from monitord.engine.alarm import Finding, Rung
from monitord.engine.alerts import Cause
from monitord.engine.records import Record, plain
from monitord.engine.system_records import SystemRecord

_ESTIMATES = {
    "mean": "mean residual life",
    "p05": "residual life, at worst (5th percentile),",
    "p50": "median residual life",
    "p95": "residual life, at best (95th percentile),",
}


class Account(NamedTuple):
    cause: Cause
    message: str
    figures: dict[str, float | None]


def _roughly(probability: float) -> str:
    """Never "0 %" or "100 %": a forecast is not a certainty."""
    if probability < 0.005:
        return "under 1 %"
    return "over 99 %" if probability >= 0.995 else f"{probability * 100:.0f} %"


def number(value: float) -> str:
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e15 else f"{value:.4g}"


def _rung(probability: float, rules: Alerting, margin: float = 0.0) -> Rung:
    """`margin` shrinks the risk that each threshold allows. A threshold of 0 is switched off."""
    for rung, threshold in ((Rung.CRITICAL, rules.critical), (Rung.WARNING, rules.warning)):
        if threshold > 0 and probability < threshold + margin * min(1 - threshold, threshold):
            return rung
    return Rung.CLEAR


def _short_life(record: Record, parameter: Parameter, margin: float = 0.0) -> float | None:
    """The residual life, if it is under the floor."""
    if parameter.min_residual_life is None or record.residual_life is None:
        return None
    life: float | None = getattr(record.residual_life, parameter.residual_life_estimate)
    return life if life is not None and life < parameter.min_residual_life * (1 + margin) else None


def series_finding(record: Record, parameter: Parameter) -> Finding:
    if record.state == "breached":
        return Finding(Rung.LIMIT, Rung.LIMIT)
    worst = min((entry.probability for entry in record.failsafe), default=1.0)

    def rung(margin: float) -> Rung:
        short = _short_life(record, parameter, margin) is not None
        return max(_rung(worst, parameter, margin), Rung.WARNING if short else Rung.CLEAR)

    return Finding(rung(0.0), rung(parameter.hysteresis))


def _soonest(
    chances: Iterable[tuple[float, float]], rules: Alerting, rung: Rung
) -> tuple[float, float] | None:
    """Of (horizon, probability) pairs, the nearest that accounts for the rung."""
    ordered = sorted(chances)
    for margin in (0.0, rules.hysteresis):
        for horizon, probability in ordered:
            if _rung(probability, rules, margin) >= rung:
                return horizon, probability
    return None


def _limit(record: Record, parameter: Parameter) -> str | None:
    limits = {"lower": parameter.lower, "upper": parameter.upper}
    given = {side: limit for side, limit in limits.items() if limit is not None}
    side = next(iter(given)) if len(given) == 1 else record.side
    if side in given:
        return f"its {side} limit of {plain(given[side])}"
    return "a limit" if given else None


def series_account(record: Record, parameter: Parameter, rung: Rung) -> Account:
    name, limit = record.name, _limit(record, parameter)
    figures = {"time": plain(record.time), "value": record.value}
    reads = "" if record.value is None or not limit else f" It reads {number(record.value)}."
    if record.state == "breached":
        overrun = parameter.reserve and f" for its whole {parameter.in_words(parameter.reserve)}"
        text = f"has been beyond {limit}{overrun} of reserve" if overrun else f"has reached {limit}"
        return Account("limit", f"{name} {text}.{reads}", figures)
    if rung == Rung.LIMIT:
        return Account("limit", f"{name} was at {limit} a short while ago.{reads}", figures)
    if not record.failsafe:
        message = f"{name} is reporting and within limits, but has no forecast yet.{reads}"
        return Account("cleared" if rung == Rung.CLEAR else "unknown", message, figures)

    chances = {entry.horizon: entry.probability for entry in record.failsafe}
    found = _soonest(chances.items(), parameter, rung) if rung > Rung.CLEAR else None
    horizon, probability = found or max(chances.items())
    expected = next(entry.expected for entry in record.failsafe if entry.horizon == horizon)
    median = record.residual_life.p50 if record.residual_life else None
    figures |= {"horizon": plain(horizon), "probability": probability, "expected": expected}
    figures["residual_life"] = median
    event = f"reaching {limit}" if limit else "failing"
    if parameter.reserve:
        event = f"staying beyond {limit} for {parameter.in_words(parameter.reserve)}"
    odds = f"the chance of {event} within {parameter.in_words(horizon)} is"
    odds += f" {_roughly(1 - probability)}"
    if reads and expected is not None:
        reads = f"{reads[:-1]}, and {number(expected)} is expected by then."
    if rung == Rung.CLEAR:
        return Account("cleared", f"{name} is back to normal: {odds}.{reads}", figures)
    life = _short_life(record, parameter, parameter.hysteresis)
    if found is None and life is not None and parameter.min_residual_life is not None:
        message = (
            f"{name}: the {_ESTIMATES[parameter.residual_life_estimate]} is "
            f"{parameter.in_words(life)}, against a floor of "
            f"{parameter.in_words(parameter.min_residual_life)}; {odds}.{reads}"
        )
        return Account("residual_life", message, {**figures, "residual_life": life})
    soon = f" Median residual life: {parameter.in_words(median)}." if median is not None else ""
    return Account("probability", f"{name}: {odds}.{reads}{soon}", figures)


def stale_account(record: Record, silence: float) -> Account:
    message = f"{record.name} is stale: nothing has arrived for {in_words(silence)}, "
    message += "so there is no forecast."
    return Account("stale", message, {"time": plain(record.time), "value": record.value})


def _system_chances(record: SystemRecord) -> list[tuple[float, float]]:
    """Where unknown parts leave a probability untold, the best case is what is certain."""
    return [
        (f.horizon, f.high if f.probability is None else f.probability) for f in record.failsafe
    ]


def system_finding(record: SystemRecord, system: System) -> Finding:
    """An unknown part never clears an alert. It raises a warning if it has fallen silent, or if
    it is the cover for a known part in trouble; merely learning, as at first start, it does not.
    """
    certain = min(probability for _, probability in _system_chances(record))
    worst = min(f.low if f.probability is None else f.probability for f in record.failsafe)
    raises = _rung(certain, system)
    if worst > 0 or any(part.state == "stale" for part in record.ranking):
        raises = max(raises, min(_rung(worst, system), Rung.WARNING))
    return Finding(raises, max(raises, _rung(worst, system, system.hysteresis)))


def system_account(record: SystemRecord, system: System, rung: Rung) -> Account:
    chances = _system_chances(record)
    found = _soonest(chances, system, rung) if rung > Rung.CLEAR else None
    horizon, probability = found or max(chances)
    told = next(f.probability for f in record.failsafe if f.horizon == horizon)
    figures = {"horizon": plain(horizon), "probability": told}
    name, within = f"System {record.name}", f"within {in_words(horizon)}"
    odds = f"the chance of failing {within} is {_roughly(1 - probability)}"
    if told is None:
        odds += " at the least"
    if rung == Rung.CLEAR:
        return Account("cleared", f"{name} is back to normal: {odds}.", figures)
    if found is None:
        message = f"{name} may fail {within}: there is no forecast for {', '.join(record.unknown)}."
        return Account("unknown", message, figures)
    parts = ", ".join(part.name for part in record.ranking[:3])
    return Account("probability", f"{name}: {odds}. Look first at: {parts}.", figures)
