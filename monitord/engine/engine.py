"""Routes readings to their series, and schedules estimates. Records and events come out.

It does no I/O, reads no clock and calls nothing above it. Whatever it does to a series, other than
add a routine reading or estimate it, is done within `_changing`, which reports any change of state.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Container, Iterable, Iterator
from contextlib import contextmanager
from typing import Literal, NamedTuple

from monitord.alerting.alerts import Alerts
from monitord.engine import events
from monitord.engine.quiet import QuietSeries
from monitord.engine.schedule import Schedule
from monitord.readings.reading import Activity, Offline, Reading, Rejection
from monitord.series.clock import Place, Stored
from monitord.series.forecasts import NO_ANSWER, Answer
from monitord.series.model import ParameterModel
from monitord.series.reception import Delivery
from monitord.series.records import Key, Record
from monitord.series.series import Series

Maintenance = Literal["failed", "replaced", "retired"]

REFUSALS = {
    "duplicate": "this reading has been counted already",
    "conflict": "there is a reading with this time and another value; the first one stands",
    "too_old": "it is older than the readings that are kept, so it may be a repeat",
    "too_many_series": "a new series would pass limits.series",
}


class Lookup(NamedTuple):
    """The engine needs a series' stored readings from `start` to `end` to place a reading."""

    key: Key
    start: float
    end: float


class Found(NamedTuple):
    """The answer to a `Lookup`."""

    readings: Stored


class Engine:
    def __init__(self, models: Iterable[ParameterModel] = ()) -> None:
        self.models = {model.parameter.name: model for model in models}
        self.max_series = math.inf
        self.listening = True
        """False while messages may be waiting at the broker, so that silence proves nothing."""
        self.series: dict[Key, Series] = {}
        self.records: dict[Key, Record] = {}
        self.accepted = defaultdict[str, int](int)
        self.schedule = Schedule[Key](0.0)
        self.quiet = QuietSeries()
        self._events: list[events.Event] = []
        self.alerts = Alerts(self._events.append)

    def take_events(self) -> list[events.Event]:
        taken = self._events.copy()
        self._events.clear()
        return taken

    # Readings

    def accept(
        self, reading: Reading, now: float, retained: bool = False, found: Found | None = None
    ) -> Rejection | Lookup | None:
        """After a `Lookup` nothing has changed, and the call is to be repeated with the answer."""
        key = reading.asset, reading.parameter
        series = self.series.get(key)
        if (
            series is None
            or retained
            or (placed := series.receive_routine(reading, now, not self.listening)) is None
        ):
            delivery = Delivery(now, retained, waited=not self.listening)
            if (outcome := self._accept_unusual(key, reading, delivery, found)) is not None:
                return outcome
        elif not self._add(series, placed, now):
            self._note_news(series, now)
        elif series.key not in self.schedule.queued:
            self._queue(series, now)
        self.accepted[key[1]] += 1
        return None

    def _accept_unusual(
        self, key: Key, reading: Reading, delivery: Delivery, found: Found | None
    ) -> Rejection | Lookup | None:
        if (series := self.series.get(key)) is None:
            if len(self.series) >= self.max_series:
                return _refusal(key, "too_many_series")
            series = Series.new(key[0], self.models[key[1]], delivery.now)
            self.series[series.key] = series
        if found is None and (span := series.span_to_look_up(reading, delivery.now)) is not None:
            return Lookup(key, *span)
        place = self._receive(series, reading, delivery, found.readings if found else None)
        return _refusal(key, place.value) if place.value in REFUSALS else None

    def _receive(
        self, series: Series, reading: Reading, delivery: Delivery, stored: Stored
    ) -> Place:
        now, was_stale = delivery.now, series.stale
        with self._changing(series, now):
            place, readings = series.receive(reading, delivery, stored)
            for each in readings:
                self._add(series, each, now, held=not was_stale)
            if series.model.parameter.heartbeat and series.heard == now and self.listening:
                self._let_time_pass(series, series.present_at(now), now)
        if place is Place.RESET:
            self._renew(series, "has a counter that was reset", now, failed=None, at=None)
        return place

    def _add(self, series: Series, reading: Reading, now: float, held: bool = True) -> bool:
        """As `Series.add`. A value has not `held` through a time when the series was stale."""
        model = series.model
        # An undated reading that has waited at the broker bears the time of our return.
        timed = self.listening or model.parameter.dated
        changes = model.task.on_change and reading.time > series.time
        if changes and timed and held:
            self._let_time_pass(series, reading.time, now)
        calm = series.add(reading, timed, held)
        if changes:  # whatever was found before has lasted until this reading
            self.alerts.carry_forward(series.key, series.moment())
        if self._events and type(last := self._events[-1]) is events.Added:
            last.readings.append((series, reading, now))
        else:
            self._events.append(events.Added([(series, reading, now)]))
        try:
            series.learn(reading)
        except Exception as error:
            self._fault(series, error)
        return calm

    def note(self, word: Activity | Offline, now: float) -> None:
        """Take word about a series that came without a reading."""
        if (series := self.series.get((word.asset, word.parameter))) is None:
            return
        if isinstance(word, Offline):
            self._go_stale(series, now, word.why)
        elif word.active == series.stopped:
            with self._changing(series, now):
                series.switch(now, active=word.active)
            self._events.append(events.StateChanged(series, forecaster_too=True))

    @contextmanager
    def _changing(self, series: Series, now: float) -> Iterator[None]:
        before = series.save()
        self.quiet.add(series.key)
        yield
        if series.save() != before:
            self._events.append(events.StateChanged(series))
            self._note_news(series, now)

    def _note_news(self, series: Series, now: float) -> None:
        """A breach, a stop or the loss of a forecast does not wait for the next estimate."""
        if series.stale:
            self._withhold(series)
            return
        if series.breached or series.stopped:
            alarm = self.alerts.alarm(series.key)
            if series.breached and alarm and alarm.reports_breach:
                self.alerts.carry_forward(series.key, series.moment())
            elif series.breached or alarm:
                self._publish(series, now)
        if series.key not in self.schedule.queued:
            self._queue(series, now)

    def _withhold(self, series: Series, *, stale: bool = False) -> None:
        """There is no forecast. The alarm waits for the sweep, as news may be on its way."""
        self.records[series.key] = series.record(self.alerts.level(series.key), stale=stale)

    # Estimates

    def _queue(self, series: Series, now: float) -> None:
        record = self.records.get(series.key)
        risk = 1.0 - record.lowest_probability if record else 0.0
        # Against the risk that pages someone, as 20 % matters as much as 100 % does.
        pages = max(1.0 - series.model.parameter.critical, 1e-6)
        self.schedule.add(series.key, now, risk / pages if risk < pages else 1.0)

    def next_due(self, now: float) -> Series | None:
        """The most pressing series that is due, for the caller to `estimate`."""
        while (key := self.schedule.pop(now)) is not None:
            if (series := self.series.get(key)) is not None:
                return series
            self.schedule.forget(key)
        return None

    def relearn(self, series: Series, readings: Iterable[Reading]) -> None:
        """Give a series that `needs_readings` all that are stored, in order of time."""
        try:
            series.relearn(readings)
        except Exception as error:
            self._fault(series, error)

    def estimate(self, series: Series, now: float) -> Record:
        if series.stale or series.reserve_unknown:
            self._withhold(series)
            return self.records[series.key]
        try:
            answer = series.estimate()
        except Exception as error:
            self._fault(series, error)
            answer = NO_ANSWER
        if answer.fault is not None:
            self._events.append(events.Fault(series.key, answer.fault))
        return self._publish(series, now, answer)

    def _fault(self, series: Series, error: Exception) -> None:
        series.note_fault()
        self._events.append(events.Fault(series.key, error))

    def _publish(self, series: Series, now: float, answer: Answer = NO_ANSWER) -> Record:
        return self._review(series, series.record(self.alerts.level(series.key), answer), now)

    def _review(self, series: Series, record: Record, now: float) -> Record:
        level = self.alerts.review_series(
            record, series.model.parameter, series.moment(), series.silence(now), now
        )
        if record.alert != level:
            record = record._replace(alert=level)
        self.records[series.key] = record
        return record

    # Silence

    def sweep(
        self, now: float, forget_after: float = math.inf, *, ingest_stalled: bool = False
    ) -> None:
        """Find the series that have fallen silent, and let time pass for the values that hold.

        While our own `ingest_stalled`, they lose their forecasts all the same, but no alert
        blames them for it.
        """
        for series in self.quiet.among(self.series, now):
            if not (series.stale or series.is_overdue(now)):
                if series.model.task.on_change and self.listening and not ingest_stalled:
                    self._sweep_held_value(series, now)
            elif ingest_stalled:
                self._withhold(series, stale=True)
            elif (alarm := self.alerts.alarm(series.key)) is None or alarm.blind != "stale":
                self._go_stale(series, now)
            elif now - series.heard > forget_after and series.is_overdue(now):
                self._remove(series, "has been silent for so long that it is forgotten", now)

    def _go_stale(self, series: Series, now: float, last_word: str | None = None) -> None:
        with self._changing(series, now):
            series.go_stale(last_word)
        self._publish(series, now)

    def _sweep_held_value(self, series: Series, now: float) -> None:
        if not series.uses_reserve:
            self._let_time_pass(series, series.present_at(now), now)
            return
        with self._changing(series, now):
            self._let_time_pass(series, series.present_at(now), now)
            series.hold_doubt(now)
        self._queue(series, now)  # its chances fall as the reserve is used

    def _let_time_pass(self, series: Series, until: float, now: float) -> None:
        """No reading has to come to end a reserve, a hold or the wait before clearing."""
        key = series.key
        if series.stale:
            return
        if (overrun := series.hold_until(until)) is not None:
            self._events.append(events.Breached(key, overrun))
            self._publish(series, now)
        elif self.alerts.alarm(key) is not None:
            record = self.records.get(key)
            if record is not None and series.is_as_in(record):
                self._review(series, record, now)
            else:
                self.alerts.carry_forward(key, series.moment())

    # Maintenance

    def maintain(self, key: Key, event: Maintenance, now: float, at: float | None = None) -> bool:
        """End a unit's run. Unless it is retired, a new unit starts under its name.

        If the work was done `at` a time that has been overtaken, it changes nothing and says so.
        """
        series = self.series[key]
        if at is not None and not series.is_news(at):
            return False
        at = now if at is None else at
        if event == "retired":
            self._finish(series, failed=False)
            self._remove(series, "was retired", now)
            return True
        with self._changing(series, now):
            about_last_unit = series.explain_last_reset(at)
        if not about_last_unit:
            why = "was marked as failed" if event == "failed" else "was replaced"
            self._renew(series, why, now, failed=event == "failed", at=at)
        elif event == "failed":
            self._events.append(events.RunFailed(series.model.parameter, key[0]))
        return True

    def _finish(self, series: Series, *, failed: bool) -> bool:
        """Whether a run has joined the history."""
        if (run := series.finish(failed=failed)) is not None:
            self._events.append(events.RunFinished(series.model.parameter, run))
        return run is not None

    def _renew(
        self, old: Series, why: str, now: float, *, failed: bool | None, at: float | None
    ) -> None:
        """`failed` is None if nobody has said."""
        unexplained = self._finish(old, failed=bool(failed)) and failed is None
        self._events.append(events.Ended(old.key))
        new, first_readings = old.successor(now, at, unexplained=unexplained)
        self.series[old.key] = new
        self._events.append(events.StateChanged(new))
        self.records.pop(old.key, None)
        for reading in first_readings:
            self._add(new, reading, now, held=False)
        if not (old.in_doubt and new.breached):  # in which case the alert was the new unit's
            self.alerts.withdraw(old.key, f"{why}, and starts afresh", now)
        self._publish(new, now)
        self._queue(new, now)

    def _remove(self, series: Series, why: str, now: float) -> None:
        self._events.append(events.Ended(series.key))
        self._unload(series.key, why, now)

    def _unload(self, key: Key, why: str, now: float) -> None:
        del self.series[key]
        self.records.pop(key, None)
        self.schedule.forget(key)
        self.alerts.withdraw(key, why, now)

    # Configuration

    def keep_only(self, parameters: Container[str], now: float) -> list[Key]:
        """Stop following any other. Their series have not ended, and their keys are returned."""
        self.models = {name: model for name, model in self.models.items() if name in parameters}
        others = [key for key in self.series if key[1] not in parameters]
        for key in others:
            self._unload(key, "is no longer watched", now)
        return others

    def install(self, restored: Iterable[Series], now: float) -> None:
        """Take up stored series. The count of accepted readings goes on from theirs."""
        readings: Counter[str] = Counter()
        for series in restored:
            self.series[series.key] = series
            self.quiet.add(series.key)
            readings[series.key[1]] += series.readings
            alarm = self.alerts.alarm(series.key)
            if alarm is not None and alarm.blind == "stale" and series.is_overdue(now):
                series.go_stale()  # format 1 kept that in the alert alone
            self.alerts.carry_forward(series.key, series.moment())
            self._queue(series, now)
        for name, count in readings.items():
            self.accepted[name] = max(self.accepted[name], count)

    def follow(self, model: ParameterModel, now: float) -> None:
        """Add a parameter, or change it while keeping its clock and its inputs."""
        name = model.parameter.name
        self.models[name] = model
        for series in self.series.values():
            if series.key[1] == name:
                self.schedule.forget(series.key)
                with self._changing(series, now):
                    series.adopt(model)
                self._queue(series, now)


def _refusal(key: Key, reason: str) -> Rejection:
    return Rejection(key[1], reason, REFUSALS[reason])
