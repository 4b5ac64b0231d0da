"""`[[element]]` and `[[system]]`."""

from monitord.config.alerting import Alerting
from monitord.config.fields import Table


class Element(Table):
    name: str


class System(Alerting):
    name: str
