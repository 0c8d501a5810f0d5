"""Subscribes to the values of an OPC UA server's nodes."""

import asyncio
import datetime
import logging
import math
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fdigen.host.extras import optional
from fdigen.live.links import (
    Address,
    Certificates,
    Inbox,
    Link,
    LiveError,
    Message,
    Refused,
    garbled,
)
from fdigen.live.payloads import number

PORTS = {"opc.tcp": 4840}
# The strongest first.
POLICIES = ("Aes256Sha256RsaPss", "Aes128Sha256RsaOaep", "Basic256Sha256")
# Seconds to wait for an answer, and values that the server may queue for each node.
PATIENCE, QUEUE = 10.0, 10_000
_DENIALS = (
    "BadUserAccess",
    "BadIdentityToken",
    "BadCertificate",
    "BadSecurity",
    "BadUserSignature",
)


class Server(Link):
    """`nodes` are ids by signal, in the spec's order."""

    def __init__(
        self,
        address: Address,
        certificates: Certificates,
        inbox: Inbox,
        nodes: Mapping[str, str],
        period: float,
    ) -> None:
        self.asyncua = optional("asyncua", "opcua", "--opcua")
        self.ua, self.period, self.certificates = self.asyncua.ua, period, certificates
        super().__init__(address, inbox, certificates.server is not None)
        # Its log has tracebacks for what is reported here in a line.
        logging.getLogger("asyncua").setLevel(logging.CRITICAL + 1)
        self.nodes = nodes
        for name in nodes:
            self._node(name)
        if certificates.server:
            if not (certificates.own and certificates.key):
                raise LiveError("--server-cert: encryption needs your own --cert and --key too")
            self.trusted, self.own = (
                _certificate(certificates.server),
                _certificate(certificates.own),
            )
        self._signals: dict[Any, list[int]] = {}
        self._heard: set[Any] = set()
        self._ended: object = None

    def session(self) -> None:
        try:
            asyncio.run(self._session())
        except self.ua.UaStatusCodeError as error:
            if type(error).__name__.startswith(_DENIALS):
                mend = (
                    "Check FDIGEN_OPCUA_USERNAME, FDIGEN_OPCUA_PASSWORD, and that it trusts --cert"
                )
                raise Refused(f"the server refuses: {type(error).__name__}. {mend}") from None
            raise

    def datachange_notification(self, node: Any, value: Any, data: Any) -> None:
        item = data.monitored_item.Value
        # The first is the value that the node had when the subscription began.
        stored = node.nodeid not in self._heard
        self._heard.add(node.nodeid)
        stamp = item.SourceTimestamp or item.ServerTimestamp
        known = stamp is not None and stamp.year > 1601
        seconds = stamp.replace(tzinfo=datetime.UTC).timestamp() if known else time.time()
        # The top two bits mark an uncertain or a bad value.
        good = item.StatusCode is None or not item.StatusCode.value >> 30
        for signal in self._signals[node.nodeid]:
            try:
                reading = number(value) if good else math.nan
                self.put(Message(signal, reading, seconds, "utc", time.monotonic(), stored))
            except (TypeError, ValueError):
                self.put(garbled(signal, ascii(value)[:40]))

    def status_change_notification(self, notification: Any) -> None:
        self._ended = notification.Status.name

    async def _session(self) -> None:
        client = self.asyncua.Client(str(self.address), PATIENCE, watchdog_intervall=PATIENCE)
        client.name = client.description = "fdigen"
        # A killed monitor's session must not hold one of a controller's few places for an hour.
        client.session_timeout = 60_000
        if self.address.user:
            client.set_user(self.address.user)
            client.set_password(self.address.password or "")
        await self._secure(client)
        async with client:
            await self._subscribe(client)
            self.connected()
            while not self.stopping.is_set():
                await asyncio.sleep(0.2)
                await client.check_connection()
                if self._ended:
                    raise ConnectionError(f"the subscription has ended: {self._ended}")

    async def _secure(self, client: Any) -> None:
        from asyncua.crypto import security_policies, uacrypto
        from cryptography import x509

        files, modes = self.certificates, self.ua.MessageSecurityMode
        endpoints = await client.connect_and_get_server_endpoints()
        if files.server is None:
            if all(endpoint.SecurityMode != modes.None_ for endpoint in endpoints):
                raise Refused("the server wants encryption. Give --server-cert, --cert and --key")
            return
        offered = {
            e.SecurityPolicyUri: e for e in endpoints if e.SecurityMode == modes.SignAndEncrypt
        }
        policies = [getattr(security_policies, f"SecurityPolicy{name}") for name in POLICIES]
        if not (policy := next((p for p in policies if p.URI in offered), None)):
            raise Refused(f"the server offers no encryption by {', '.join(POLICIES)}")
        # This only words the error. The channel is encrypted for the trusted certificate's key.
        trusted = uacrypto.der_from_x509(self.trusted)
        if not (offered[policy.URI].ServerCertificate or b"").startswith(trusted):
            raise Refused(f"its certificate is not the one in {files.server}")
        now = datetime.datetime.now(datetime.UTC)
        if not self.trusted.not_valid_before_utc <= now <= self.trusted.not_valid_after_utc:
            raise Refused("its certificate has expired, or is not valid yet")
        for extension in self.own.extensions:
            if isinstance(extension.value, x509.SubjectAlternativeName):
                uris = extension.value.get_values_for_type(x509.UniformResourceIdentifier)
                client.application_uri = next(iter(uris), client.application_uri)
        try:
            key = Path(str(files.key)).read_bytes()
            form = "pem" if b"-----BEGIN" in key else "der"
            secret = uacrypto.CertProperties(key, form, files.key_password)
            await client.set_security(
                policy, uacrypto.der_from_x509(self.own), secret, None, trusted
            )
        except (OSError, TypeError, ValueError):
            mend = "A password for it goes in FDIGEN_KEY_PASSWORD"
            raise Refused(f"cannot load the key {files.key}. {mend}") from None

    async def _subscribe(self, client: Any) -> None:
        ua = self.ua
        self._signals, self._heard, self._ended = {}, set(), None
        for signal, name in enumerate(self.nodes):
            node = self._node(name)
            if uri := getattr(node, "NamespaceUri", None):
                if uri not in (namespaces := await client.get_namespace_array()):
                    raise Refused(f"the server has no namespace '{uri}', for '{name}'")
                node = ua.NodeId(node.Identifier, namespaces.index(uri))
            self._signals.setdefault(node, []).append(signal)
        subscription = await client.create_subscription(min(max(1000 * self.period, 50), 250), self)
        # A value that is read again unchanged is a new reading, if the server can tell.
        on_every_reading = ua.DataChangeFilter(ua.DataChangeTrigger.StatusValueTimestamp)
        waiting = dict(enumerate(self._signals, 1))
        for trigger in (on_every_reading, None):
            requests = [self._request(handle, node, trigger) for handle, node in waiting.items()]
            answers = await subscription.create_monitored_items(requests)
            pairs = zip(waiting, answers, strict=True)
            failed = {handle: code for handle, code in pairs if isinstance(code, ua.StatusCode)}
            if not (waiting := {handle: waiting[handle] for handle in failed}):
                return
        handle, node = next(iter(waiting.items()))
        name = list(self.nodes)[self._signals[node][0]]
        raise Refused(
            f"cannot follow '{self.nodes[name]}', the node of '{name}': {failed[handle].name}"
        )

    def _request(self, handle: int, node: Any, trigger: Any) -> Any:
        ua = self.ua
        # Sampled more often than needed, so that a reading lies near each sample's time.
        how = ua.MonitoringParameters(
            handle, 250 * self.period, QueueSize=QUEUE, DiscardOldest=True
        )
        if trigger:
            how.Filter = trigger
        what = ua.ReadValueId(node, ua.AttributeIds.Value)
        return ua.MonitoredItemCreateRequest(what, ua.MonitoringMode.Reporting, how)

    def _node(self, name: str) -> Any:
        try:
            return self.ua.NodeId.from_string(self.nodes[name])
        except self.ua.UaError:
            raise LiveError(
                f"'{name}' needs a node id, not {self.nodes[name]!r}. Give its 'column' in the "
                f'spec\'s signals, or --map "{name}=ns=2;s=Plant.{name}"'
            ) from None


def _certificate(path: Path) -> Any:
    from cryptography import x509

    try:
        data = path.read_bytes()
        pem = b"-----BEGIN" in data
        return (x509.load_pem_x509_certificate if pem else x509.load_der_x509_certificate)(data)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or "it is no certificate in PEM or DER"
        raise LiveError(f"{path}: cannot load the certificate: {cause}") from None
