"""The connection to a broker, which paho keeps up in a thread of its own."""

import ssl
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from driftgraph import ParameterError
from driftgraph.parameters import brief
from driftgraph_app.follow.credentials import Credentials, split_url, without_login
from driftgraph_app.follow.source import SourceAway, SourceError, log

SESSION_S = 86_400
_ANSWER_S = 10.0
# Server unavailable, server busy, quota exceeded, and connection rate exceeded.
_PASSING = (136, 137, 151, 159)


class Broker:
    """With a `session`, the broker keeps each message until it is acknowledged.

    That connection is not made again by itself, since another copy may have taken the session.
    """

    def __init__(
        self,
        address: str,
        topics: Sequence[str],
        credentials: Credentials,
        on_message: Callable[["Broker", paho.MQTTMessage], None],
        client_id: str,
        session: bool = False,
    ) -> None:
        url = split_url(address, "mqtt", "mqtt://127.0.0.1:1883")
        self.url, self._session = without_login(url), session
        self._topics = [_checked_filter(topic) for topic in dict.fromkeys(topics)]
        tls = credentials.tls(url.scheme == "mqtts")
        self._address = url.hostname or "", url.port or (8883 if tls else 1883)
        # Only MQTT 5 lets a session expire, and lets many messages await their acknowledgement.
        self._client = client = paho.Client(
            CallbackAPIVersion.VERSION2,
            client_id=client_id,
            protocol=paho.MQTTv5 if session else paho.MQTTv311,
            manual_ack=session,
            reconnect_on_failure=not session,
        )
        if tls:
            client.tls_set_context(tls)
        if login := credentials.login(url):
            client.username_pw_set(*login)
        client.reconnect_delay_set(1, 5)
        client.on_connect, client.on_subscribe = self._on_connect, self._on_subscribe
        client.on_disconnect = self._on_disconnect
        client.on_message = lambda _client, _data, message: on_message(self, message)
        self._answered = threading.Event()
        self._refusal: SourceError | None = None
        self.connected_at: float | None = None
        self.resumed = False

    def open(self) -> None:
        self.close()
        self._answered.clear()
        options: dict[str, Any] = {}
        if self._session:
            properties = Properties(PacketTypes.CONNECT)
            properties.SessionExpiryInterval, properties.ReceiveMaximum = SESSION_S, 65_535
            options = {"clean_start": False, "properties": properties}
        try:
            self._client.connect(*self._address, keepalive=15, **options)
        except ssl.SSLCertVerificationError as error:
            raise SourceError(f"{self.url} is not trusted ({error}): see --ca-file") from None
        except OSError as error:
            raise SourceAway(f"no answer from the broker at {self.url}: {error}") from None
        self._client.loop_start()
        if not self._answered.wait(_ANSWER_S):
            self.close()
            raise SourceAway(f"{self.url} does not answer as a broker does. Does it need mqtts://?")
        if refusal := self._refusal:
            self.close()
            raise refusal

    def close(self) -> None:
        self.connected_at = None
        self._client.disconnect()
        self._client.loop_stop()

    def acknowledge(self, message_id: int) -> None:
        self._client.ack(message_id, 1)

    def _on_connect(self, client: paho.Client, _data: Any, flags: Any, code: Any, _: Any) -> None:
        if code.is_failure:
            hint = ": check --user and --password-file" if code.value in (134, 135) else ""
            self._refused(f"the connection ({code}){hint}", code)
            return
        self.connected_at, self.resumed = time.time(), flags.session_present
        client.subscribe([(topic, 1) for topic in self._topics])

    def _on_subscribe(self, _client: Any, _data: Any, _id: int, codes: list[Any], _: Any) -> None:
        for topic, code in zip(self._topics, codes, strict=False):
            if code.is_failure:
                self._refused(f"the topic {brief(topic)} ({code})", code)
                return
        if self._answered.is_set():
            log.info("Subscribed again at %s.", self.url)
        self._refusal = None
        self._answered.set()

    def _on_disconnect(self, *_: Any) -> None:
        if self.connected_at is not None and not self._session:
            log.warning("Waiting: the connection to %s is lost.", self.url)
        self.connected_at = None

    def _refused(self, what: str, code: Any) -> None:
        message = f"{self.url} refused {what}"
        if self._answered.is_set() and message != str(self._refusal):
            log.warning("Waiting: %s", message)
        self._refusal = (SourceAway if code.value in _PASSING else SourceError)(message)
        self._answered.set()


def _checked_filter(topic: str) -> str:
    levels = topic.split("/")
    plain = (level for level in levels if level not in ("+", "#"))
    if (
        not (topic.isprintable() and 0 < len(topic.encode()) < 65_536)
        or "#" in levels[:-1]
        or any("+" in level or "#" in level for level in plain)
    ):
        raise ParameterError(
            f"--topic {brief(topic)} is not a filter: + stands for one whole level, and # for "
            "all the rest, as in plant/+/temp or plant/#"
        )
    return topic
