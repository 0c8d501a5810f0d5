"""What the connections to a plant share: addresses, secrets, messages, and trying again."""

import math
import os
import queue
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote, urlsplit

from fdigen.errors import FdigenError
from fdigen.records.times import TimeKind

# Messages that may wait for the detector. Past that, the connection stops reading.
BACKLOG = 20_000
# Seconds between attempts to connect.
FIRST_WAIT, LONGEST_WAIT = 0.2, 2.0


class LiveError(FdigenError):
    """A plant cannot be watched as it was asked for."""


class Refused(Exception):
    """Trying again will not help, unless it has worked before."""


class Message(NamedTuple):
    """A reading, with NaN for a bad one. `arrived` is by the monotonic clock.

    A `stored` one is what the other side had kept, and may be of any age. A garbled one has its
    `flaw`, and no time.
    """

    signal: int
    value: float
    time: float
    kind: TimeKind
    arrived: float
    stored: bool = False
    flaw: str = ""


class News(NamedTuple):
    text: str
    good: bool


@dataclass(frozen=True)
class Certificates:
    """`authority` signed a broker's certificate; `server` is an OPC UA server's own."""

    authority: Path | None = None
    server: Path | None = None
    own: Path | None = None
    key: Path | None = None

    @property
    def key_password(self) -> str | None:
        return os.environ.get("FDIGEN_KEY_PASSWORD")


@dataclass(frozen=True)
class Address:
    scheme: str
    host: str
    port: int
    path: str
    user: str | None
    password: str | None = field(repr=False)

    @classmethod
    def parse(cls, url: str, protocol: str, ports: Mapping[str, int]) -> "Address":
        """No error repeats the address, which may hold a password."""
        variable = f"FDIGEN_{protocol.upper()}_"
        try:
            parts = urlsplit(url)
            port = parts.port or ports[parts.scheme]
            (parts.hostname or "").encode("idna")
            if (
                not parts.hostname
                or parts.scheme not in ports
                or "@" in url.replace(parts.netloc, "")
            ):
                raise ValueError
        except (ValueError, KeyError):
            forms = " or ".join(f"{scheme}://HOST:PORT" for scheme in ports)
            raise LiveError(f"--{protocol}: write the address as {forms}") from None
        if parts.password is not None:
            raise LiveError(
                f"--{protocol}: other users of this machine can read a command's arguments. "
                f"Take the password out of the address, and put it in {variable}PASSWORD"
            )
        user = unquote(parts.username or "") or os.environ.get(f"{variable}USERNAME") or None
        password = os.environ.get(f"{variable}PASSWORD") or None
        if password and not user:
            raise LiveError(f"{variable}PASSWORD is set, but not {variable}USERNAME")
        return cls(parts.scheme, parts.hostname, port, parts.path, user, password)

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{self.scheme}://{host}:{self.port}{self.path}"


Inbox = queue.Queue[Message | News | LiveError]


class Link(ABC):
    """Keeps a connection up in a thread of its own, and puts what it hears in the inbox."""

    def __init__(self, address: Address, inbox: Inbox, encrypted: bool) -> None:
        self.address, self.inbox = address, inbox
        self.stopping = threading.Event()
        self._thread = threading.Thread(target=self._keep_up, daemon=True)
        self._worked, self._trouble, self._wait = False, "", FIRST_WAIT
        if address.password and not encrypted:
            self.put(News(f"{address}: the password goes over a link that is not encrypted", False))

    def __enter__(self) -> "Link":
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stopping.set()
        self._thread.join(5)

    @abstractmethod
    def session(self) -> None:
        """Connects, calls `connected`, and listens until `stopping`. Raises if it cannot go on."""

    def connected(self) -> None:
        self._worked, self._trouble, self._wait = True, "", FIRST_WAIT
        self.put(News(f"Connected to {self.address}", True))

    def put(self, item: Message | News | LiveError) -> None:
        while not self.stopping.is_set():
            try:
                self.inbox.put(item, timeout=0.2)
                return
            except queue.Full:
                continue

    def _keep_up(self) -> None:
        while not self.stopping.is_set():
            try:
                self.session()
            except Exception as error:  # each library has its own, and a peer may send anything
                cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
                cause = ascii(cause.replace(self.address.password or "\0", "***")[:400])[1:-1]
                cause = cause.replace("\\'", "'").rstrip(".")
                if isinstance(error, Refused) and not self._worked:
                    self.put(LiveError(f"{self.address}: {cause}"))
                    return
                if cause != self._trouble:
                    self.put(News(f"{self.address}: not connected: {cause}. Trying again", False))
                self._trouble = cause
            self.stopping.wait(self._wait)
            self._wait = min(2 * self._wait, LONGEST_WAIT)


def garbled(signal: int, flaw: str) -> Message:
    return Message(signal, math.nan, math.nan, "utc", time.monotonic(), flaw=flaw)
