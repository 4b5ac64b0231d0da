"""The engine and its store, kept in step. Every method runs in the one engine thread."""

import logging
import math
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from monitord.config import Config
from monitord.errors import StoreError
from monitord.series.model import ParameterModel
from monitord.series.presence import allowed_silence
from monitord.series.records import Key
from monitord.service.intake import Intake
from monitord.service.maintenance import Notice
from monitord.service.mqtt.frames import Message
from monitord.service.recorder import Recorder
from monitord.service.snapshot import Recent, SeriesDetail, Snapshot
from monitord.store import Store
from monitord.store.viewer import copy_of
from monitord.systems.records import SystemRecord
from monitord.systems.systems import Systems

log = logging.getLogger(__name__)

_SHORTEST_SLICE, _LONGEST_SLICE = 0.004, 0.1
_SWEEP, _SWEPT_A_SECOND = 1.0, 5000  # seconds between looks for silent series, and how many
_CATCH_UP = 5.0  # after a start, the broker's backlog gets this long before silence counts
_LONGEST_CATCH_UP = 60.0
_WARM_UP = 15.0
_LAST_CHECKPOINTS = 5.0
_BETWEEN_ALERTS = 1.0  # seconds
_SAVED_UP = 10.0  # seconds without a commit that may be spent on early ones
_PUBLISHED_A_SECOND = 5000  # records, or all if there are more; a large snapshot is slow to copy


class Core:
    def __init__(
        self, config: Config, store: Store, models: Sequence[ParameterModel], systems: Systems
    ) -> None:
        self.config, self.store = config, store
        self.recorder = Recorder(store)
        self.engine = self.recorder.engine
        self.engine.listening = False
        self.intake = Intake(config, self.recorder, store)
        self.snapshot = Snapshot(config)
        self.connected: Callable[[], bool] = lambda: False
        """Whether we are subscribed at the broker. It is asked from the engine thread."""
        self.committed = 0
        """How many of the messages given to `ingest` are safe to acknowledge."""
        self.work_at = 0.0
        """When `work` next has something to do, in monotonic time."""
        self._taken = 0
        self._next_commit = self._alerted_at = self._published_at = -math.inf
        self._system_records: tuple[SystemRecord, ...] = ()
        self._estimates = 0
        self._trouble: str | None = None
        self._warm = False
        self._apply(config, models, systems)
        store.start_writing()
        self.recorder.record()
        store.commit(time.time(), config.store)
        self._started = self._away_at = time.monotonic()
        self._sweep_at = self._started + _CATCH_UP
        self._publish()

    @property
    def relearn(self) -> set[str]:
        """Parameters whose history has gained a run."""
        return self.recorder.longer_histories

    def configure(self, config: Config, models: Sequence[ParameterModel], systems: Systems) -> None:
        if not self.commit():
            raise StoreError(self._trouble)
        self._apply(config, models, systems)
        self.commit()
        self._publish()

    def _apply(self, config: Config, models: Sequence[ParameterModel], systems: Systems) -> None:
        engine, now = self.engine, time.time()
        self.recorder.configure(models, now)
        engine.schedule.interval, engine.max_series = config.forecast.interval, config.limits.series
        watched = {(system.name,) for system in config.system if system.horizons}
        for subject in engine.alerts.subjects - watched - engine.series.keys():
            engine.alerts.withdraw(subject, "is no longer watched", now)
        self.intake.configure(config)
        self.config, self._systems, self._configured_at = config, systems, time.monotonic()
        self._system_records, self._systems_at = (), 0.0
        undated = [one for one in config.parameter if not one.dated]
        spans = [span for one in undated for span in (one.step, one.reserve) if span]
        self.finest_timing = min(spans, default=math.inf)
        """The shortest step or reserve that is measured by the arrival of messages."""

    def take_relearn(self) -> set[str]:
        """Nothing, until the new runs are committed and so can be read back."""
        if not self.commit():
            return set()
        names, self.recorder.longer_histories = self.relearn, set()
        return names

    def follow(self, model: ParameterModel) -> None:
        self.engine.follow(model, time.time())

    def ingest(self, batches: Sequence[list[Message]], at_once: bool = True) -> bool:
        """False if the store cannot be written. Unless `at_once`, the commit may come later."""
        for messages in batches:
            self.intake.take(messages)
            self._taken += len(messages)
        self.recorder.record()
        if at_once or self._trouble is not None or time.monotonic() >= self._commit_at():
            self.commit()
        self._publish_if_due()
        return self._trouble is None

    def _commit_at(self) -> float:
        """Each commit wears the disk, so there is one an interval. After a quiet spell, the first
        few need not wait.

        An alert is sent only once it is stored. A breach is committed at once, and so is any other
        alert unless it closely follows the last.
        """
        alerts = self.store.alerts.unwritten
        if self.store.series.backlog or any(alert.cause == "limit" for alert in alerts):
            return -math.inf
        if alerts:
            return min(self._alerted_at + _BETWEEN_ALERTS, self._next_commit)
        waiting = self.store.dirty or self.committed < self._taken
        return self._next_commit if waiting else math.inf

    def commit(self) -> bool:
        self.recorder.record()
        if self.store.dirty:
            has_alerts = bool(self.store.alerts.unwritten)
            try:
                self.store.commit(time.time(), self.config.store)
            except StoreError as error:
                if self._trouble is None:
                    log.error("%s; messages are left with the broker until it can", error)
                self._trouble = str(error)
                return False
            now, interval = time.monotonic(), self.config.store.commit_interval
            self._next_commit = min(max(self._next_commit, now - _SAVED_UP), now) + interval
            self._alerted_at = now if has_alerts else self._alerted_at
        self.committed = self._taken
        if self._trouble is not None:
            log.info("the store can be written again")
            self._sweep_at = time.monotonic() + _CATCH_UP
        self._trouble = None
        return True

    def work(self, pressed: Callable[[], bool], at_least: float) -> bool:
        """Estimate for a short while, or until `pressed`; tell whether more is due."""
        start = time.monotonic()
        shortest, longest = start + max(at_least, _SHORTEST_SLICE), start + _LONGEST_SLICE
        self._listen(start, backlog=pressed())
        while (series := self.engine.next_due(now := time.time())) is not None:
            self.recorder.estimate(series, now)
            self._estimates += 1
            if (clock := time.monotonic()) > shortest and (clock > longest or pressed()):
                break
        if not self._warm:
            estimated = len(self.engine.records) == len(self.engine.series)
            self._warm = estimated or start - self._started > _WARM_UP
        now = time.time()
        if start >= self._sweep_at:
            self._sweep(now)
        if self._warm and start >= self._systems_at:
            self._systems_at = start + self.config.forecast.interval
            self._review_systems(now)
        self.recorder.record()
        coming_anyway = pressed() or self._trouble is not None
        if not coming_anyway and time.monotonic() >= self._commit_at():
            self.commit()
        self.work_at = min(
            -math.inf if not self._publish_if_due() else self._sweep_at,
            self._systems_at if self.config.system else math.inf,
            time.monotonic() + self.engine.schedule.wait(time.time()),
            self._commit_at(),
        )
        return series is not None

    def _listen(self, clock: float, *, backlog: bool) -> None:
        """Silence counts once the broker has had time to send what it kept while we were away."""
        if self._trouble is not None or not self.connected():
            self.engine.listening, self._away_at = False, clock
        elif clock - self._away_at > (_LONGEST_CATCH_UP if backlog else _CATCH_UP):
            self.engine.listening = True

    def _sweep(self, now: float) -> None:
        start, forget_after = time.monotonic(), self.config.store.forget_after
        # After a long stop, what the broker has kept may still be on its way.
        patient = start - self._started < min(forget_after, 3600)
        ingest_stalled = self._trouble is not None
        self.engine.sweep(now, np.inf if patient else forget_after, ingest_stalled=ingest_stalled)
        if not patient:
            self.store.series.forget_unclaimed(now - forget_after)
        self._sweep_at = start + max(_SWEEP, len(self.engine.quiet) / _SWEPT_A_SECOND)

    def _review_systems(self, now: float) -> None:
        systems = {system.name: system for system in self.config.system}
        try:
            records = self._systems.evaluate(self.engine.records, now)
        except Exception:
            log.exception("the systems could not be evaluated")
            self.recorder.faults[""] += 1
            records = ()
        review, interval = self.engine.alerts.review_system, self.config.forecast.interval
        waited = time.monotonic() - self._configured_at if self.engine.listening else 0.0
        overdue = {p.name for p in self.config.parameter if waited > allowed_silence(p)}
        self._system_records = tuple(
            replace(record, alert=review(systems[record.name], record, interval, now, overdue))
            for record in records
        )

    def _publish_if_due(self) -> bool:
        shown, rest = self.snapshot, min(len(self.engine.records) / _PUBLISHED_A_SECOND, 1.0)
        news = self.store.alerts.newest, self._trouble, self._warm
        is_news = news != (shown.newest_alert, shown.store_trouble, shown.warm)
        if due := is_news or time.monotonic() >= self._published_at + rest:
            self._publish()
        return due

    def _publish(self) -> None:
        self._published_at = time.monotonic()
        self.snapshot = Snapshot(
            self.config,
            self.engine.records.copy(),
            self._system_records,
            accepted=dict(self.engine.accepted),
            rejected=tuple(self.intake.rejections.counts.values()),
            faults=dict(self.recorder.faults),
            messages=self.intake.messages,
            redelivered=self.intake.redelivered,
            estimates=self._estimates,
            lag=self.engine.schedule.lag(time.time()),
            newest_alert=self.store.alerts.newest,
            store_trouble=self._trouble,
            warm=self._warm,
        )

    def maintain(self, notice: Notice) -> list[Key]:
        if not self.commit():
            raise StoreError("the store cannot be written, so nothing was changed")
        keys = self.intake.maintain(notice, time.time())
        stored = self.commit()
        self._publish()
        if not stored:
            raise StoreError("the change is in force, but could not be stored yet")
        return keys

    def remember(self, key: str, value: object) -> None:
        self.store.remember(key, value)
        if self._trouble is None:
            self.commit()

    def recent(self, keys: Iterable[Key]) -> dict[Key, Recent]:
        """Copies, from which another thread can draw these series. It changes nothing."""
        return {
            key: Recent(copy_of(stored), series.heard)
            for key in keys
            if (series := self.engine.series.get(key)) and (stored := self.store.series.log_of(key))
        }

    def detail(self, key: Key) -> SeriesDetail | None:
        """As `recent`, for a series' own page. It shows the record as it stands."""
        series, record = self.engine.series.get(key), self.engine.records.get(key)
        if series is None or record is None or (stored := self.store.series.log_of(key)) is None:
            return None
        points = self.store.series.logs.points_of(stored)
        return SeriesDetail(
            series.model,
            record,
            Recent(copy_of(stored), series.heard),
            latest=series.time,
            present=series.present_at(time.time()),
            origin=series.origin,
            forecaster=series.copy_forecaster() if record.state == "forecasting" else None,
            points=points and copy_of(points),
        )

    def close(self) -> None:
        """Readings are safe already. States keep the latest scores, and checkpoints the fits."""
        self.intake.telemetry.save()
        self.store.series.note_shutdown()
        deadline = time.monotonic() + _LAST_CHECKPOINTS
        while self.commit() and self.store.dirty and time.monotonic() < deadline:
            pass
        self.store.close()
