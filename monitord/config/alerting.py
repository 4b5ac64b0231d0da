"""The keys that parameters and systems share: horizons, and when to alert."""

from typing import Self

from pydantic import Field, field_validator, model_validator

from monitord.config.fields import Duration, Horizon, Probability, Span, Table

_OWN_LABELS = {"alertname", "asset", "parameter", "system", "severity"}


class Alerting(Table):
    horizons: tuple[Horizon, ...] = ()
    warning: Probability = 0.95
    critical: Probability = 0.80
    hold: Duration = 0.0
    clear_after: Duration | None = None
    hysteresis: float = Field(default=0.4, ge=0, lt=1)
    labels: dict[str, str] = Field(default_factory=dict)
    runbook: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _keep_defaults_in_order(cls, keys: object) -> object:
        """With one threshold given, the other's default must not cross it."""
        if not isinstance(keys, dict):
            return keys
        try:  # from the environment, they come as text
            warning, critical = (float(keys.get(key, "nan")) for key in ("warning", "critical"))
        except (TypeError, ValueError):
            return keys
        if "critical" not in keys and 0 <= warning <= 0.80:
            return {**keys, "critical": warning / 2}
        if "warning" not in keys and 0.95 < critical <= 1:
            return {**keys, "warning": critical}
        return keys

    @field_validator("horizons")
    @classmethod
    def _distinct(cls, horizons: tuple[Span, ...]) -> tuple[Span, ...]:
        if len({horizon.amount for horizon in horizons}) < len(horizons):
            raise ValueError("expected horizons of different lengths, but one is repeated")
        return horizons

    @field_validator("labels")
    @classmethod
    def _label_names(cls, labels: dict[str, str]) -> dict[str, str]:
        for name in labels:
            if not (name.isascii() and name.isidentifier()) or name.startswith("__"):
                raise ValueError(f"expected label names of letters, digits and _, got {name!r}")
            if name in _OWN_LABELS:
                raise ValueError(f"monitord sets the label {name!r} itself; choose another name")
        return labels

    @field_validator("runbook")
    @classmethod
    def _web_address(cls, runbook: str | None) -> str | None:
        if runbook is not None and not runbook.startswith(("http://", "https://")):
            raise ValueError("expected an address that starts with http:// or https://")
        return runbook

    @model_validator(mode="after")
    def _thresholds_in_order(self) -> Self:
        if self.critical > self.warning:
            raise ValueError(
                f"expected critical ({self.critical}) to be at most warning ({self.warning}): "
                "both are probabilities of staying within limits"
            )
        return self
