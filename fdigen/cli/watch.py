"""`fdigen watch`."""

import contextlib
import json
import queue
import signal
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from fdigen.cli import options
from fdigen.cli.common import SpecArgument, designed, warn
from fdigen.errors import DataError, suggestion

LONGEST_DELAY = 3600


def _file(name: str, help: str) -> typer.models.OptionInfo:
    return typer.Option(name, metavar="FILE", help=help)


def command(
    spec: SpecArgument,
    mqtt: Annotated[
        str | None,
        typer.Option(metavar="URL", help="A broker: mqtt://HOST:PORT, or mqtts:// for TLS."),
    ] = None,
    opcua: Annotated[
        str | None, typer.Option(metavar="URL", help="An OPC UA server: opc.tcp://HOST:PORT.")
    ] = None,
    maps: Annotated[
        list[str] | None,
        typer.Option("--map", metavar="SIGNAL=SOURCE", help="A signal's topic or node id."),
    ] = None,
    publish: Annotated[
        str | None, typer.Option(metavar="TOPIC", help="Send the events there, as JSON.")
    ] = None,
    state: Annotated[Path | None, _file("--state", "Save there, and carry on from there.")] = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print an event a line, as JSON.")
    ] = False,
    delay: Annotated[
        float, typer.Option(metavar="SECONDS", help="How long to wait for a late reading.")
    ] = 2.0,
    threshold: options.ThresholdOption = None,
    values: options.SetOption = None,
    ca: Annotated[Path | None, _file("--ca", "Who signed the broker's certificate.")] = None,
    server_cert: Annotated[
        Path | None, _file("--server-cert", "The OPC UA server's certificate, to encrypt.")
    ] = None,
    cert: Annotated[Path | None, _file("--cert", "Your own certificate.")] = None,
    key: Annotated[Path | None, _file("--key", "Its private key.")] = None,
) -> None:
    """Monitor a running plant over MQTT or OPC UA, until Ctrl-C.

    Logins come from FDIGEN_MQTT_USERNAME and FDIGEN_MQTT_PASSWORD, or from FDIGEN_OPCUA_USERNAME
    and FDIGEN_OPCUA_PASSWORD.
    """
    from fdigen.cli import events
    from fdigen.live import mqtt as brokers
    from fdigen.live import opcua as servers
    from fdigen.live.links import BACKLOG, Address, Certificates, Inbox, Link
    from fdigen.live.state import read_state
    from fdigen.live.watch import Settings, Voice, Watch
    from fdigen.monitoring.parameters import assigned
    from fdigen.monitoring.tables import json_ready

    broker_at = None if mqtt is None else Address.parse(mqtt, "mqtt", brokers.PORTS)
    server_at = None if opcua is None else Address.parse(opcua, "opcua", servers.PORTS)
    tls = broker_at is not None and broker_at.scheme == "mqtts"
    options.check_threshold(threshold)
    for wrong, mend in (
        (not mqtt and not opcua, "give --mqtt mqtt://HOST:PORT or --opcua opc.tcp://HOST:PORT"),
        (publish is not None and not mqtt, "--publish needs a broker: give --mqtt too"),
        (mqtt and opcua and publish is None, "beside --opcua, --mqtt is only for --publish"),
        (broker_at and broker_at.path.strip("/"), "--mqtt: topics go in the spec, or in --map"),
        (ca and not tls, "--ca is for a broker with TLS: write its address as mqtts://HOST:PORT"),
        (server_cert and not opcua, "--server-cert is for --opcua. For a broker, give --ca"),
        (cert and not (tls or server_cert), "--cert needs mqtts://, or --server-cert for OPC UA"),
        (key and not cert, "--key needs its --cert"),
        (not 0 <= delay <= LONGEST_DELAY, f"--delay must be from 0 to {LONGEST_DELAY} seconds"),
    ):
        if wrong:
            raise DataError(mend)
    saved = None if state is None else read_state(state)
    design, mapping = designed(spec), options.parse_maps(maps)
    signals = design.spec.signals
    for name in mapping.keys() - set(signals):
        raise DataError(f"--map: '{name}' is not a signal. {suggestion(name, signals)}")
    sources = {
        name: mapping.get(name) or design.spec.reading(name).column or name for name in signals
    }
    settings = Settings(delay, threshold, assigned(design.spec, values or ()), state)

    inbox: Inbox = queue.Queue(BACKLOG)
    certificates, broker = Certificates(ca, server_cert, cert, key), None
    links: list[Link] = []
    if broker_at:
        broker = brokers.Broker(broker_at, certificates, inbox, {} if opcua else sources, publish)
        links.append(broker)
    if server_at:
        links.append(
            servers.Server(server_at, certificates, inbox, sources, design.spec.sample_time)
        )

    def announce(event: dict) -> None:
        line = json.dumps(json_ready(event)) if as_json else events.notice(design.spec, event)
        typer.echo(line)

    inform = partial(typer.echo, err=True)
    with contextlib.ExitStack() as stack:
        # Connected first, so that readings wait while the detector is compiled.
        for link in links:
            stack.enter_context(link)
        publisher = None if publish is None else broker
        watch = Watch(design, settings, Voice(announce, inform, warn), inbox, publisher, saved)
        with _on_stop(lambda: setattr(watch, "stopping", True)):
            inform(f"Watching {', '.join(signals)}, at {design.spec.sample_time:g} s a sample")
            watch.run()
            stack.close()
            watch.save()
    inform(events.summary(watch.stream, watch.events))


@contextlib.contextmanager
def _on_stop(stop: Callable[[], None]) -> Iterator[None]:
    """Ctrl-C, or a service manager's request, lets the sample at hand be finished."""
    kinds = signal.SIGINT, signal.SIGTERM
    before = [signal.signal(kind, lambda *_: stop()) for kind in kinds]
    try:
        yield
    finally:
        for kind, handler in zip(kinds, before, strict=True):
            signal.signal(kind, handler)
