"""`[[element]]`: a part without telemetry."""

from collections.abc import Mapping
from datetime import UTC, date, datetime, time
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from monitord.config.fields import Duration, PositiveDuration, Table

Kind = Literal["exponential", "dm", "dn", "worker", "operator", "inspected", "barriers"]
TimeLaw = Literal["constant", "exponential"]

_AGEING = (("mtbf", "shape"), ("age", "installed"))
_KEYS: dict[Kind, tuple[tuple[str, ...], tuple[str, ...]]] = {  # those it needs, those it takes
    "exponential": (
        ("mtbf",),
        ("reserve", "reserve_law", "task_gap", "task_law", "down_time", "form"),
    ),
    "dm": _AGEING,
    "dn": _AGEING,
    "worker": (("mtbf", "repair"), ()),
    "operator": (("mtbf", "items_per_hour", "item_time"), ()),
    "inspected": (("mtbf", "activation", "interval"), ("inspection_time", "monitor_mtbf", "form")),
    "barriers": (("barriers",), ("mtbf", "confidentiality", "confidentiality_law")),
}
_COMPANIONS = {
    "reserve": "repair",
    "task_gap": "repair",
    "reserve_law": "reserve",
    "task_law": "task_gap",
    "confidentiality_law": "confidentiality",
}
_FORMS = {"exponential": ("plain", "shifted"), "inspected": ("exact", "time-weighted")}


class Repair(Table):
    """Without a `law`, only these moments are known, and results are bounds."""

    mean: PositiveDuration
    sd: Duration | None = None
    max: PositiveDuration | None = None
    law: Literal["constant", "exponential", "gamma", "lognormal"] | None = None

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if self.law is not None and self.max is not None:
            raise ValueError("expected either a law or a max, not both")
        if self.law in ("gamma", "lognormal") and not self.sd:
            raise ValueError(f"a {self.law} law needs an sd above zero")
        if self.law in ("constant", "exponential") and self.sd is not None:
            raise ValueError(f"the {self.law} law fixes its own spread; leave out sd or law")
        if self.max is None:
            return self
        if self.max < self.mean:
            raise ValueError("expected max to be at least the mean")
        widest = (self.mean * (self.max - self.mean)) ** 0.5
        if self.sd is not None and self.sd > widest * (1 + 1e-9):
            raise ValueError(
                f"no repair time has this mean, sd and max: expected sd to be at most {widest:.6g}s"
            )
        return self


class Barrier(Table):
    change_every: PositiveDuration
    overcome_in: PositiveDuration
    change_law: TimeLaw = "constant"
    overcome_law: TimeLaw = "exponential"


def _mean_alone(written: object) -> object:
    return {"mean": written} if isinstance(written, str | int | float) else written


class Element(Table):
    name: str = Field(min_length=1)
    kind: Kind = "exponential"
    mtbf: PositiveDuration | None = None
    repair: Annotated[Repair | None, BeforeValidator(_mean_alone)] = None

    reserve: Duration = 0.0
    reserve_law: Literal["constant", "exponential", "erlang-2"] = "constant"
    task_gap: PositiveDuration | None = None
    task_law: TimeLaw = "exponential"
    down_time: Literal["overrun", "repair"] = "overrun"
    form: Literal["plain", "shifted", "exact", "time-weighted"] | None = None

    shape: float | None = Field(default=None, ge=0.001, le=10)
    age: Duration = 0.0
    installed: datetime | None = None

    items_per_hour: float | None = Field(default=None, gt=0)
    item_time: PositiveDuration | None = None

    activation: PositiveDuration | None = None
    interval: PositiveDuration | None = None
    inspection_time: Duration = 0.0
    monitor_mtbf: PositiveDuration | None = None

    barriers: tuple[Barrier, ...] = Field(default=(), min_length=1)
    confidentiality: PositiveDuration | None = None
    confidentiality_law: TimeLaw = "exponential"

    @property
    def load(self) -> float:
        """The share of the time in which it can fail: below 1 only for an operator."""
        if self.items_per_hour is None or self.item_time is None:
            return 1.0
        return self.items_per_hour * self.item_time / 3600

    def changed(self, keys: Mapping[str, object]) -> "Element":
        """The same element with some keys replaced, checked again."""
        return Element.model_validate({**self.model_dump(exclude_unset=True), **keys})

    @field_validator("installed", mode="before")
    @classmethod
    def _start_of_day(cls, written: object) -> object:
        return datetime.combine(written, time()) if type(written) is date else written

    @field_validator("installed")
    @classmethod
    def _utc_unless_said(cls, moment: datetime | None) -> datetime | None:
        return moment.replace(tzinfo=UTC) if moment and moment.tzinfo is None else moment

    @model_validator(mode="after")
    def _keys_suit_the_kind(self) -> Self:
        given = {key for key in self.model_fields_set if getattr(self, key) is not None}
        needed, optional = _KEYS[self.kind]
        for key in sorted(given - {"name", "kind", "repair", *needed, *optional}):
            kinds = (f'"{kind}"' for kind, keys in _KEYS.items() if key in keys[0] + keys[1])
            raise ValueError(f'{key} needs kind = {" or ".join(kinds)}, not "{self.kind}"')
        if missing := [key for key in needed if key not in given]:
            raise ValueError(f'an element of kind "{self.kind}" needs {" and ".join(missing)}')
        for key, companion in _COMPANIONS.items():
            if key in given and companion not in given:
                raise ValueError(f"{key} needs {companion} as well")
        if {"age", "installed"} <= given:
            raise ValueError("expected either age or installed, not both")
        return self

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.form is not None and self.form not in _FORMS[self.kind]:
            raise ValueError(f"form: expected {' or '.join(_FORMS[self.kind])}, got {self.form!r}")
        if self.form == "shifted" and self.reserve_law != "constant":
            raise ValueError('form = "shifted" holds only for a constant reserve')
        if self.load > 1 + 1e-9:
            raise ValueError(
                "expected items_per_hour times item_time to be at most an hour, "
                f"but the operator would be busy {self.load:.0%} of the time"
            )
        return self
