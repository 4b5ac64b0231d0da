"""What follows from a task and a layout alone. Series that have both in common share one."""

from functools import cached_property
from weakref import WeakValueDictionary

import numpy as np

from monitord.forecast.contract import Task
from monitord.forecast.stream.layout import Layout
from monitord.forecast.stream.lookup import Lookup
from monitord.forecast.stream.model import limits_of
from monitord.forecast.stream.windows import Windows


class Course:
    """The blocks that paths run through, and the times at which their survival is read."""

    def __init__(self, task: Task, layout: Layout, width: float) -> None:
        self.layout = layout
        self.limits, signs = limits_of(task)
        self.signs: list[float] = signs.tolist()
        self.windows = Windows(layout, signs, layout.points)
        self.closing = layout.closing(len(signs))
        self.times = np.append(0.0, layout.leads * width)
        marks = np.unique([*self.times, *task.horizons, task.reach])
        self.marks: list[float] = marks[marks <= self.times[-1]].tolist()
        unreached = np.maximum(np.array(task.horizons) / width - layout.points - 1, 0)
        self.unreached: list[float] = unreached.tolist()
        """How far each horizon lies beyond the point that is forecast for it, in cells."""

    @cached_property
    def lookup(self) -> Lookup:
        return Lookup(self.windows)


_IN_USE: WeakValueDictionary[object, Course] = WeakValueDictionary()


def course_of(task: Task, layout: Layout, width: float) -> Course:
    fields = (getattr(layout, name) for name in Layout.__slots__)
    key = task, width, *(f.tobytes() if isinstance(f, np.ndarray) else f for f in fields)
    if (course := _IN_USE.get(key)) is None:
        course = _IN_USE[key] = Course(task, layout, width)
    return course
