"""A fit: everything that is learned from the record, as plain numbers."""

from typing import NamedTuple, Self

from monitord.forecast.contract import Floats, Task
from monitord.forecast.fluctuating import priors
from monitord.forecast.fluctuating.autoregression import Autoregression
from monitord.forecast.fluctuating.changes import ChangeDetector
from monitord.forecast.fluctuating.cleaning import ChangePoints
from monitord.forecast.fluctuating.cycles import Cycles
from monitord.forecast.fluctuating.path_model import PathModel
from monitord.forecast.fluctuating.reachable import ReachableLimits
from monitord.forecast.fluctuating.record import Driven, Record
from monitord.forecast.fluctuating.rows import Grid, Rows
from monitord.forecast.fluctuating.scales import PLAIN, Scales
from monitord.forecast.fluctuating.tail import Tail
from monitord.forecast.fluctuating.window_spec import WindowSpec, limits_of


class Model(NamedTuple):
    wild: float
    change_points: ChangePoints
    scales: Scales
    cycles: Cycles
    peak_cycles: Cycles
    spec: WindowSpec
    loudest: Floats
    paths: PathModel
    limits: ReachableLimits
    tail: Tail
    detector: ChangeDetector
    driven: Driven | None

    @classmethod
    def fit(cls, rows: Rows, task: Task, grid: Grid) -> Self:
        record = Record(rows, task, grid)
        spec, drift = record.spec, record.trend.drift
        windows, process = record.windows(spec), None
        if task.method in ("auto", "linear") and not (spec.held or record.cycles or record.driven):
            process = Autoregression.fit(record.levels[PLAIN])
        if process is None:
            share = 0.0 if drift else record.scales.ranked_share  # ranks cannot follow a drift
            paths = PathModel.of_windows(windows, task.method, share)
        else:
            paths = PathModel.of_coefficients(windows, process, drift)
        # A known law, or a drift, sets new records as a matter of course.
        resistance = 1.0 if process or drift else priors.RECORD_RESISTANCE
        limits = ReachableLimits.fit(record.rows, *limits_of(task), resistance)
        deviations, lasting = paths.pool.deviations(), record.lasting()
        return cls(
            wild=record.wild,
            change_points=record.change_points,
            scales=record.scales,
            cycles=record.cycles,
            peak_cycles=record.peak_cycles,
            spec=spec,
            loudest=record.loudest,
            paths=paths,
            limits=limits,
            tail=Tail.fit(lasting, spec, record.trend, deviations, limits.open_limits()),
            detector=record.detector,
            driven=record.driven,
        )
