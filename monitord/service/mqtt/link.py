"""Keeps one session with the broker alive: connects, subscribes, and tries again."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Any

import aiomqtt
from aiomqtt.exceptions import MqttConnectError

from monitord.config.service import Mqtt
from monitord.errors import ConfigError
from monitord.service.mqtt.connection import Connection
from monitord.service.mqtt.inbox import Inbox

log = logging.getLogger(__name__)

_FIRST_WAIT, _LONGEST_WAIT = 0.25, 5.0
_RESUBSCRIBE = 30.0


@dataclass(frozen=True, slots=True)
class Plan:
    mqtt: Mqtt
    client_id: str
    telemetry: tuple[str, ...]
    max_payload: int

    @property
    def filters(self) -> tuple[str, ...]:
        prefix = self.mqtt.maintenance_topic
        return (*self.telemetry, *([f"{prefix}/#"] if prefix else []))


class Link:
    def __init__(
        self,
        plan: Plan,
        inbox: Inbox,
        held: set[str],
        remember: Callable[[list[str]], Awaitable[None]],
    ) -> None:
        """`held` are the filters that the session may have from earlier runs. MQTT has no way
        to ask, so they are stored, by `remember`."""
        self.plan = plan
        self.subscribed = False
        self.trouble: str | None = None
        self.connection: Connection | None = None
        self.lacks_alerts = False
        """Retained alerts may be missing: the broker has forgotten us, or their topic is new."""
        self._inbox, self._held, self._remember = inbox, held, remember
        self._replanned = asyncio.Event()

    def replan(self, plan: Plan) -> None:
        self.lacks_alerts |= plan.mqtt.alert_topic != self.plan.mqtt.alert_topic
        self.plan = plan
        self._replanned.set()

    async def run(self) -> None:
        wait = _FIRST_WAIT
        while True:
            await self._inbox.room.wait()
            started = asyncio.get_running_loop().time()
            try:
                await self._attempt()
                continue
            except (aiomqtt.MqttError, ConfigError, OSError, ValueError) as error:
                self._report(f"{error}; trying again")
            lasted = asyncio.get_running_loop().time() - started
            wait = _FIRST_WAIT if lasted > 4 * _LONGEST_WAIT else min(2 * wait, _LONGEST_WAIT)
            await asyncio.sleep(wait)

    def _report(self, trouble: str) -> None:
        if trouble != self.trouble:
            log.warning("broker %s: %s", self.plan.mqtt.address, trouble)
        self.trouble = trouble

    async def _attempt(self) -> None:
        plan = self.plan
        versions = ("5", "3.1.1") if plan.mqtt.protocol == "auto" else (plan.mqtt.protocol,)
        for version in versions:
            connection = Connection(
                plan.mqtt,
                plan.client_id,
                version_5=version == "5",
                max_payload=plan.max_payload,
                deliver=self._inbox.deliver,
            )
            try:
                async with connection:
                    self.connection = connection
                    self.lacks_alerts |= not connection.session_present
                    return await self._serve(connection, plan, version)
            except aiomqtt.MqttError as error:
                # An older broker either refuses the version or just hangs up.
                refused = isinstance(error, MqttConnectError) and "protocol" not in str(error)
                if self.connection or refused or not connection.reached or version == versions[-1]:
                    raise
            finally:
                self.connection, self.subscribed = None, False
                connection.close()
        return None

    async def _serve(self, connection: Connection, opened: Plan, version: str) -> None:
        """Returns when the settings call for a new connection."""
        while (self.plan.mqtt, self.plan.client_id) == (opened.mqtt, opened.client_id):
            self._replanned.clear()
            connection.frames.max_payload = self.plan.max_payload
            refused = await self._subscribe(connection, self.plan)
            self.subscribed = not set(refused) & set(self.plan.telemetry)
            if refused:
                self._report(f"the subscription to {', '.join(refused)} was refused")
            else:
                self.trouble = None
                topics = ", ".join(self.plan.telemetry)
                log.info("subscribed to %s at %s (MQTT %s)", topics, opened.mqtt.address, version)
            replanned = asyncio.ensure_future(self._replanned.wait())
            awaited: list[asyncio.Future[Any]] = [replanned, connection.ended]
            try:
                await asyncio.wait(
                    awaited,
                    timeout=_RESUBSCRIBE if refused else None,
                    return_when=asyncio.FIRST_COMPLETED,
                )
            finally:
                replanned.cancel()
            if connection.ended.done():
                cause = None if connection.ended.cancelled() else connection.ended.exception()
                raise aiomqtt.MqttError(f"the connection was lost ({cause or 'closed'})")

    async def _subscribe(self, connection: Connection, plan: Plan) -> list[str]:
        """Make the session's subscriptions those of the plan, and tell which were refused."""
        wanted = plan.filters
        self._held |= set(wanted)
        await self._remember(sorted(self._held))
        refused = []
        for topic in wanted:  # one by one, since some brokers limit the filters in a packet
            (code,) = await connection.subscribe(topic, qos=1)
            if (code if isinstance(code, int) else code.value) >= 0x80:
                refused.append(topic)
        for topic in self._held - set(wanted):
            await connection.unsubscribe(topic)
        self._held = set(wanted)
        await self._remember(sorted(self._held))
        return refused
