"""Subscribes to a broker's topics, and publishes events and the monitor's status there."""

import json
import ssl
import threading
import time
from collections.abc import Mapping
from typing import Any

from fdigen.host.extras import optional
from fdigen.live.links import Address, Certificates, Inbox, Link, LiveError, Refused
from fdigen.live.payloads import decoded

PORTS = {"mqtt": 1883, "mqtts": 8883}
KEEPALIVE = 20
# Notices that wait for the broker. Past that, the oldest are dropped.
OUTBOX = 10_000
_OFFLINE = json.dumps({"status": "offline"})


class Broker(Link):
    """`topics` are by signal, in the spec's order. Only its own thread touches the client.

    The session is clean, so that no reading is delivered long after it was taken. A subscription
    then gains nothing from acknowledgements, and has none.
    """

    def __init__(
        self,
        address: Address,
        certificates: Certificates,
        inbox: Inbox,
        topics: Mapping[str, str],
        publish: str | None,
    ) -> None:
        self.paho = optional("paho.mqtt.client", "mqtt", "--mqtt")
        super().__init__(address, inbox, address.scheme == "mqtts")
        self.context = _context(certificates) if address.scheme == "mqtts" else None
        self.signals: dict[str, list[tuple[int, str]]] = {}
        for signal, (name, topic) in enumerate(topics.items()):
            _check_topic(topic, f"the topic of '{name}'")
            self.signals.setdefault(topic, []).append((signal, name))
        self.topic, self.status_topic = publish, f"{publish}/status"
        if publish is not None:
            _check_topic(publish, "--publish")
            if {publish, self.status_topic} & set(self.signals):
                raise LiveError(f"--publish: '{publish}' would overwrite a signal's topic")
        self.status = json.dumps({"status": "starting"})
        self._outbox: dict[int, str] = {}
        self._queued, self._lock = 0, threading.Lock()

    def publish(self, notice: str) -> bool:
        """It is sent until the broker confirms it. False if an older one had to go."""
        with self._lock:
            self._queued += 1
            self._outbox[self._queued] = notice
            if full := len(self._outbox) > OUTBOX:
                del self._outbox[next(iter(self._outbox))]
        return not full

    @property
    def unconfirmed(self) -> list[str]:
        with self._lock:
            return list(self._outbox.values())

    def session(self) -> None:
        client = self._client()
        # The broker's answers, and by each message's id its place in the outbox.
        answers: list[Any] = []
        flying: dict[int, int] = {}
        client.on_connect = lambda _, __, flags, reason, ___: answers.append([reason])
        client.on_subscribe = lambda _, __, mid, reasons, ___: answers.append(reasons)
        client.on_publish = lambda _, __, mid, reason, ___: self._confirm(flying.pop(mid, 0))
        try:
            client.connect(self.address.host, self.address.port, KEEPALIVE)
        except ssl.SSLCertVerificationError as error:
            mend = "If a private authority signed it, give --ca FILE"
            raise Refused(
                f"its certificate is not trusted: {error.verify_message}. {mend}"
            ) from None
        try:
            self._greet(client, answers)
            self.connected()
            status, sent, deadline = "", 0, None
            while deadline is None or (flying and time.monotonic() < deadline):
                if deadline is None and self.stopping.is_set():
                    self.status, deadline = _OFFLINE, time.monotonic() + 3
                if self.topic is not None and status != self.status:
                    status = self.status
                    flying[client.publish(self.status_topic, status, 1, retain=True).mid] = 0
                with self._lock:
                    fresh = (
                        [item for item in self._outbox.items() if item[0] > sent]
                        if self._queued > sent
                        else []
                    )
                for sent, notice in fresh:
                    flying[client.publish(self.topic, notice, 1).mid] = sent
                self._listen(client)
        finally:
            client.disconnect()

    def _client(self) -> Any:
        client = self.paho.Client(self.paho.CallbackAPIVersion.VERSION2)
        if self.address.user:
            client.username_pw_set(self.address.user, self.address.password)
        if self.context:
            client.tls_set_context(self.context)
        if self.topic is not None:
            client.will_set(self.status_topic, _OFFLINE, 1, retain=True)
        client.on_message = self._hear
        return client

    def _greet(self, client: Any, answers: list[Any]) -> None:
        def answer() -> list[Any]:
            deadline = time.monotonic() + KEEPALIVE
            while not answers:
                code = client.loop(0.1)
                if not answers and (code or time.monotonic() > deadline or self.stopping.is_set()):
                    raise ConnectionError(
                        "no MQTT broker answers there. Check the port, and mqtt:// or mqtts://"
                    )
            return answers.pop(0)

        if (reason := answer()[0]).is_failure:
            if reason == "Server unavailable":
                raise ConnectionError(str(reason))
            raise Refused(
                f"the broker refuses: {reason}. Check FDIGEN_MQTT_USERNAME and FDIGEN_MQTT_PASSWORD"
            )
        if self.signals:
            client.subscribe([(topic, 0) for topic in self.signals])
            for topic, reason in zip(self.signals, answer(), strict=True):
                if reason.is_failure:
                    raise Refused(f"the broker does not let this user subscribe to '{topic}'")

    def _listen(self, client: Any) -> None:
        if code := client.loop(0.1):
            raise ConnectionError(self.paho.error_string(code))

    def _hear(self, _: Any, __: Any, message: Any) -> None:
        # A broker marks as retained only what it had stored before this subscription.
        for signal, name in self.signals.get(message.topic, ()):
            self.put(decoded(message.payload, signal, name, bool(message.retain)))

    def _confirm(self, place: int) -> None:
        with self._lock:
            self._outbox.pop(place, None)


def _check_topic(topic: str, what: str) -> None:
    if not 0 < len(topic) < 10_000 or {"+", "#"} & set(topic) or not topic.isprintable():
        raise LiveError(f"{what}: {topic[:80]!r} must be one topic, with no '+' or '#'")


def _context(certificates: Certificates) -> ssl.SSLContext:
    """It checks the broker's certificate and its name. Nothing turns that off."""
    file = certificates.authority
    try:
        context = ssl.create_default_context(cafile=file)
        if file := certificates.own:
            context.load_cert_chain(file, certificates.key, certificates.key_password or "")
    except OSError as error:
        raise LiveError(
            f"{file}: cannot load the certificate: {error.strerror or error}. It and any key must "
            "be PEM files, and a key's password in FDIGEN_KEY_PASSWORD"
        ) from None
    return context
