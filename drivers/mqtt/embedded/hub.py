"""Sessions, subscriptions and retained messages: who gets what. Times are on the monotonic clock."""

import math
from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from drivers.mqtt.embedded.packets import Code, Properties, ProtocolError

MOST_SESSIONS, MOST_SUBSCRIPTIONS = 500, 200
# Past these a session loses its oldest waiting message, and a new retained one is only passed on.
_MOST_WAITING, _MOST_WAITING_BYTES = 1000, 1 << 22
_MOST_RETAINED, _MOST_RETAINED_BYTES = 5000, 1 << 24


class Message(NamedTuple):
    topic: str
    payload: bytes
    qos: int
    retain: bool
    properties: Properties
    expiry_s: float = math.inf

    @property
    def size_bytes(self) -> int:
        return len(self.topic) + len(self.payload) + sum(len(value) for _, value in self.properties)


class Subscription(NamedTuple):
    qos: int
    no_local: bool = False
    keep_retain_flag: bool = False
    properties: tuple[tuple[int, bytes], ...] = ()  # its identifier, which each message carries back


class Client(Protocol):
    def send_at_most_once(self, message: Message, now_s: float) -> None: ...
    def send_waiting(self, now_s: float) -> None: ...
    def drop(self, code: Code, now_s: float) -> None: ...


@dataclass(eq=False)
class Session:
    client: Client | None = None
    lifetime_s: float = 0.0  # after its client has gone
    expiry_s: float = math.inf
    subscriptions: dict[str, Subscription] = field(default_factory=dict)
    waiting: deque[Message] = field(default_factory=deque)
    waiting_bytes: int = 0
    unacknowledged: dict[int, Message] = field(default_factory=dict)  # by packet number, oldest first
    unreleased: set[int] = field(default_factory=set)  # of its own messages of QoS 2

    def deliver(self, message: Message, now_s: float) -> None:
        if message.qos == 0:
            if self.client:
                self.client.send_at_most_once(message, now_s)
            return
        self.waiting.append(message)
        self.waiting_bytes += message.size_bytes
        while len(self.waiting) > _MOST_WAITING or self.waiting_bytes > _MOST_WAITING_BYTES:
            self.next_waiting()
        if self.client:
            self.client.send_waiting(now_s)

    def next_waiting(self) -> Message:
        self.waiting_bytes -= self.waiting[0].size_bytes
        return self.waiting.popleft()


def is_filter(text: str) -> bool:
    *inner, last = text.split("/")
    wild = [level for level in (*inner, last) if "+" in level or "#" in level]
    return bool(text) and "#" not in inner and set(wild) <= {"+", "#"} and not text.startswith("$share/")


def matches(topic_filter: str, topic: str) -> bool:
    wanted, levels = topic_filter.split("/"), topic.split("/")
    if topic.startswith("$") and wanted[0] in ("+", "#"):
        return False
    if wanted[-1] == "#":
        wanted.pop()
        del levels[len(wanted) :]
    return len(wanted) == len(levels) and all(
        one in ("+", other) for one, other in zip(wanted, levels, strict=True)
    )


class Hub:
    def __init__(self) -> None:
        self._sessions: dict[str, Session] = {}
        self._retained: dict[str, Message] = {}
        self._retained_bytes = 0

    def attach(self, identifier: str, clean: bool, now_s: float) -> tuple[Session, bool]:
        """The client's session, and whether it was there already. An earlier connection to it is ended."""
        if (earlier := self._sessions.get(identifier)) and earlier.client:
            earlier.client.drop(Code.TAKEN_OVER, now_s)
        self._sessions = {name: each for name, each in self._sessions.items() if each.expiry_s > now_s}
        known = self._sessions.pop(identifier, None)
        if len(self._sessions) >= MOST_SESSIONS:
            absent = next((name for name, each in self._sessions.items() if each.client is None), None)
            if absent is None:
                raise ProtocolError(Code.QUOTA_EXCEEDED)
            del self._sessions[absent]
        session = self._sessions[identifier] = Session() if clean or known is None else known
        session.expiry_s = math.inf
        return session, session is known

    def detach(self, session: Session, now_s: float) -> None:
        session.client, session.expiry_s = None, now_s + session.lifetime_s
        if session.lifetime_s == 0:
            self._sessions = {name: each for name, each in self._sessions.items() if each is not session}

    def publish(self, message: Message, sender: Session, now_s: float) -> None:
        if message.retain:
            self._retain(message)
        for session in list(self._sessions.values()):
            found = [
                subscription
                for topic_filter, subscription in session.subscriptions.items()
                if matches(topic_filter, message.topic) and not (subscription.no_local and session is sender)
            ]
            if found:
                retain = message.retain and any(each.keep_retain_flag for each in found)
                session.deliver(_as_subscribed(message, found, retain), now_s)

    def send_retained(self, session: Session, topic_filter: str, now_s: float) -> None:
        for message in list(self._retained.values()):
            if matches(topic_filter, message.topic):
                session.deliver(_as_subscribed(message, [session.subscriptions[topic_filter]], True), now_s)

    def _retain(self, message: Message) -> None:
        if earlier := self._retained.pop(message.topic, None):
            self._retained_bytes -= earlier.size_bytes
        has_room = len(self._retained) < _MOST_RETAINED and self._retained_bytes < _MOST_RETAINED_BYTES
        if message.payload and (earlier or has_room):
            self._retained[message.topic] = message
            self._retained_bytes += message.size_bytes


def _as_subscribed(message: Message, subscriptions: list[Subscription], retain: bool) -> Message:
    """One copy, however many of a session's filters match, and never at a higher QoS than it was sent."""
    return message._replace(
        qos=min(message.qos, max(each.qos for each in subscriptions)),
        retain=retain,
        properties=[*message.properties, *(item for each in subscriptions for item in each.properties)],
    )
