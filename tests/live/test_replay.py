"""`fdigen watch` on a replayed heater run, against `fdigen run` on the rows that reached it."""

import asyncio
import datetime
import json

import numpy as np
import polars as pl
import pytest
from asyncua import sync, ua

from fdigen.monitoring.simulator import Simulator
from tests.live.support import Monitor, Mosquitto, free_port, send, until
from tests.support import SPECS, example_design, fdigen

# `watch` runs in a process of its own, and `run` must give the same bits.
pytestmark = pytest.mark.numba

TCLAB, SIGNALS = SPECS / "tclab.yaml", ("Q1", "Q2", "T1", "T2")
START = datetime.datetime(2024, 5, 6, tzinfo=datetime.UTC)
# No reading is given up for late, however busy the machine.
PATIENT = ("--delay", 600)


@pytest.fixture(scope="module")
def rows():
    rows = Simulator(example_design("tclab").spec, "healthy").run(0)[:900].copy()
    rows[100:, 2] += 3
    rows[400:, 3] -= 3
    rows[880:, 2] -= 3
    return rows


def moment(sample):
    return START + datetime.timedelta(seconds=sample)


def events_of_run(folder, rows, samples):
    frame = pl.DataFrame(rows[samples], SIGNALS, orient="row")
    frame.with_columns(time=pl.Series(map(moment, samples))).write_csv(folder / "log.csv")
    events = json.loads(fdigen("run", TCLAB, folder / "log.csv", "--json").out)["events"]
    assert [event["fault"] for event in events] == ["sensor1", "sensor2", "sensor1"]
    return [{key: value for key, value in event.items() if key != "file"} for event in events]


def outcomes(notices):
    last = [notice for notice in notices if notice["status"] in ("ended", "open")]
    return [
        {k: v for k, v in notice.items() if k not in ("status", "unseen", "after_gap")}
        for notice in last
    ]


def test_mqtt_with_the_broker_restarted_and_the_monitor_killed(tmp_path, rows):
    parts = range(250), range(260, 420), range(425, 900)
    # The last two samples stay in the state, for the next start.
    expected = events_of_run(tmp_path, rows, [k for part in parts for k in part][:-2])
    broker = Mosquitto(tmp_path)
    topics = [f"--map={name}=rig/{name}" for name in SIGNALS]
    monitor = Monitor(tmp_path, TCLAB, "--mqtt", broker.url, "--publish=ev", *topics, *PATIENT)

    def replay(client, part):
        for k in part:
            readings = [{"value": value, "time": moment(k).isoformat()} for value in rows[k]]
            for name, reading in zip(SIGNALS, readings, strict=True):
                client.publish(f"rig/{name}", json.dumps(reading), retain=True)
        send(client, [("rig/T1", "\x00{oops")])
        monitor.has_saved(moment(part[-1]).timestamp())

    with monitor:
        monitor.says("Trying again")
        with broker, broker.client() as client:
            monitor.says("Connected")
            replay(client, parts[0])
        with broker, broker.client("ev/#") as client:
            monitor.says("Connected", 2)
            replay(client, parts[1])
            monitor.wait(lambda: monitor.notices[-1]["start"] == 400)
            assert "'T1' sent '\\x00{oops', which is no reading" in monitor.said
            monitor.process.kill()
            until_offline(client)
            stale = {"value": 99, "time": moment(422).isoformat()}
            client.publish("rig/T1", json.dumps(stale), qos=1, retain=True).wait_for_publish()
            with monitor:
                monitor.says("with an open event: sensor2")
                monitor.says("Connected")
                replay(client, parts[2])
                client.heard.append(("ev/status", {}))
                monitor.stop()
            until_offline(client)

    assert outcomes(monitor.notices) == expected
    assert [n["start"] for n in monitor.notices if n["status"] == "began"] == [100, 400, 880]
    published = [notice for topic, notice in client.heard if topic == "ev"]
    assert all(notice in published for notice in monitor.notices if notice["start"] >= 400)


def until_offline(client):
    until(lambda: [s for topic, s in client.heard if topic != "ev"][-1] == {"status": "offline"})


def test_opc_ua_with_bad_quality_and_the_server_restarted(tmp_path, rows):
    rows, parts = rows.copy(), (range(250), range(260, 900))
    rows[50:55, 3] = np.nan
    expected = events_of_run(tmp_path, rows, [k for part in parts for k in part][:-2])
    url = f"opc.tcp://127.0.0.1:{free_port()}"
    nodes = [f"--map={name}=ns=2;s=Rig.{name}" for name in SIGNALS]
    server = sync.Server(sync_wrapper_timeout=None)
    server.set_endpoint(url)
    server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
    add = server.nodes.objects.add_variable
    ids = [add(f"ns=2;s=Rig.{name}", f"2:{name}", 0.0).nodeid for name in SIGNALS]

    def on_server(work):
        return server.tloop.post(work)

    async def replay(part):
        for k in part:
            for node, value in zip(ids, rows[k].tolist(), strict=True):
                status = ua.StatusCodes.UncertainSensorNotAccurate * bool(np.isnan(value))
                value = ua.Variant(float(np.nan_to_num(value)))
                data = ua.DataValue(value, ua.StatusCode(status), SourceTimestamp=moment(k))
                await server.aio_obj.write_attribute_value(node, data)

    async def end_leftovers():
        """A stopped server leaves its sessions' tasks running."""
        tasks = asyncio.all_tasks() - {asyncio.current_task()}
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)

    try:
        with Monitor(tmp_path, TCLAB, "--opcua", url, *nodes, *PATIENT) as monitor:
            for count, part in enumerate(parts, 1):
                on_server(server.aio_obj.start())
                monitor.says("Connected", count)
                on_server(replay(part))
                monitor.has_saved(moment(part[-1]).timestamp())
                on_server(server.aio_obj.stop())
            monitor.stop()
    finally:
        on_server(end_leftovers())
        server.tloop.stop()
    assert outcomes(monitor.notices) == expected
    assert "'T2' is of bad quality" in monitor.said and "Traceback" not in monitor.said
