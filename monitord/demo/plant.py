"""The simulated plant: two pumps that overheat now and then, and fans whose bearings wear out."""

import csv
import itertools
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import orjson

Publication = tuple[str, bytes]

_HOURS_A_TICK = 50
_VIBRATION_LIMIT = 7.1
_PAST_TICKS = 4000
_PAST_BEARINGS = 40
_FIRST_FAULT = {"pump-a": 5, "pump-b": 45}  # in ticks; both at once puts the cooling at risk
_LIFE_USED = {"fan-1": 0.72, "fan-2": 0.45, "fan-3": 0.15}


def _temperatures(random: np.random.Generator, calm: int) -> Iterator[float]:
    """Noise about 62 degrees. After a calm, a blockage heats the motor until it is cleared."""
    noise = 0.0
    while True:
        peak = random.uniform(24, 29)
        rise, fall = np.linspace(0, peak, random.integers(55, 80)), np.linspace(peak, 0, 20)
        for heat in np.r_[np.zeros(calm), rise, np.full(15, peak), fall]:
            noise = 0.8 * noise + random.normal(0, 0.4)
            yield round(62 + float(heat) + noise, 2)
        calm = int(random.integers(100, 400))


def _bearing(random: np.random.Generator) -> list[tuple[int, float]]:
    """Running hours and vibration, which grows ever faster, up to the limit."""
    pace, level = random.lognormal(np.log(0.011), 0.2), 0.0
    life: list[tuple[int, float]] = []
    while not life or life[-1][1] < _VIBRATION_LIMIT:
        level += pace * random.gamma(8, 1 / 8)
        vibration = 1.2 * float(np.exp(level)) + random.normal(0, 0.03)
        life.append((len(life) * _HOURS_A_TICK, round(vibration, 3)))
    return life


class Plant:
    """A tick is a second of the wall clock."""

    def __init__(self, start: int) -> None:
        self._start = start
        self._random = np.random.default_rng(7)

    def write_history(self, folder: Path) -> None:
        temperatures: list[tuple[str, int, float]] = []
        for pump in _FIRST_FAULT:
            past = list(itertools.islice(_temperatures(self._random, 100), 2 * _PAST_TICKS))
            # It ends on a calm stretch, so that the live readings follow on.
            end = next(i for i in range(_PAST_TICKS, len(past)) if max(past[i - 60 : i]) < 65)
            temperatures += [(pump, self._start - end + i, past[i]) for i in range(end)]
        bearings = [
            (f"old-{unit}", *row)
            for unit in range(_PAST_BEARINGS)
            for row in _bearing(self._random)
        ]
        for name, rows in (("temperature", temperatures), ("vibration", bearings)):
            with (folder / f"{name}.csv").open("w", newline="") as file:
                csv.writer(file).writerows([("asset", "time", name), *rows])

    def ticks(self) -> Iterator[list[Publication]]:
        """What the devices publish in each tick, for ever."""
        devices = [self._pump(name, calm) for name, calm in _FIRST_FAULT.items()]
        devices += [self._fan(name, used) for name, used in _LIFE_USED.items()]
        for publications in zip(*devices, strict=True):
            yield list(itertools.chain(*publications))

    def _pump(self, name: str, calm: int) -> Iterator[list[Publication]]:
        for time, celsius in enumerate(_temperatures(self._random, calm), self._start):
            yield [(f"plant/{name}/motor", orjson.dumps({"ts": time, "celsius": celsius}))]

    def _fan(self, name: str, used: float) -> Iterator[list[Publication]]:
        while True:
            readings = [
                (f"plant/{name}/bearing", orjson.dumps({"hours": hours, "mm_s": vibration}))
                for hours, vibration in _bearing(self._random)
            ]
            seen, used = int(used * len(readings)), 0.0
            yield readings[:seen]
            yield from ([reading] for reading in readings[seen:])
            yield from ([] for _ in range(10))
            yield [(f"monitord/maintenance/{name}", b"failed")]
