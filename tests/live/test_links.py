"""Logins, certificates and errors, against servers of the tests' own on loopback."""

import math
import queue
import subprocess

import pytest
from asyncua import sync, ua
from asyncua.crypto.permission_rules import User, UserRole

from fdigen.live import mqtt, opcua
from fdigen.live.links import Address, Certificates, LiveError, Message, News
from fdigen.live.payloads import decoded
from tests.c.native import tool
from tests.live.support import PATIENCE, Mosquitto, certificate, free_port, until
from tests.support import SPECS, fdigen

SECRET = "s3cret pass"


def first_word(link):
    with link:
        item = link.inbox.get(timeout=PATIENCE)
    text = item.text if isinstance(item, News) else f"fatal: {item}"
    assert SECRET not in text + repr(link.address)
    return text


def broker_link(url, files=None, publish=None):
    address = Address.parse(url, "mqtt", mqtt.PORTS)
    return mqtt.Broker(address, files or Certificates(), queue.Queue(), {"y": "y"}, publish)


def test_a_broker_with_tls_and_a_password(tmp_path, monkeypatch):
    own, key = certificate(tmp_path, "broker")
    mine = certificate(tmp_path, "me", password="locked")
    users = tmp_path / "users"
    subprocess.run([tool("mosquitto_passwd"), "-b", "-c", users, "ann", SECRET], check=True)
    settings = f"password_file {users}\ncertfile {own}\nkeyfile {key}\n"
    settings += f"cafile {mine[0]}\nrequire_certificate true"
    for name, value in (("MQTT_USERNAME", "ann"), ("MQTT_PASSWORD", SECRET)):
        monkeypatch.setenv(f"FDIGEN_{name}", value)
    files = Certificates(own, None, *mine)
    with Mosquitto(tmp_path, settings) as broker:
        url = broker.url.replace("mqtt", "mqtts")
        with pytest.raises(LiveError, match="FDIGEN_KEY_PASSWORD"):
            broker_link(url, files)
        monkeypatch.setenv("FDIGEN_KEY_PASSWORD", "locked")
        assert first_word(broker_link(url, files)) == f"Connected to {url}"
        for other in (broker_link(url), broker_link(url.replace("127.0.0.1", "localhost"), files)):
            assert first_word(other).startswith("fatal")
        assert "not trusted" in first_word(broker_link(url))
        assert "not encrypted" in first_word(broker_link(broker.url))
        monkeypatch.setenv("FDIGEN_MQTT_PASSWORD", "wrong")
        assert "fatal" in (text := first_word(broker_link(url, files))) and "refuses" in text


def test_an_event_waits_for_the_broker(tmp_path):
    broker = Mosquitto(tmp_path)
    link = broker_link(broker.url, publish="events")
    link.publish('{"start": 1}')
    assert "Trying again" in first_word(link) and link.unconfirmed == ['{"start": 1}']
    with broker, broker.client("events") as client:
        again = broker_link(broker.url, publish="events")
        again.publish(*link.unconfirmed)
        with again:
            until(lambda: client.heard and not again.unconfirmed)
    assert client.heard == [("events", {"start": 1})]


def test_an_encrypted_server_with_a_password(tmp_path, monkeypatch):
    class Users:
        def get_user(self, iserver, username=None, password=None, certificate=None):
            return User(UserRole.User) if (username, password) == ("ann", SECRET) else None

    own, key = certificate(tmp_path, "server")
    mine, url = certificate(tmp_path, "me"), f"opc.tcp://127.0.0.1:{free_port()}"
    server = sync.Server(sync_wrapper_timeout=None)
    server.aio_obj.iserver.set_user_manager(Users())
    server.set_endpoint(url)
    server.set_security_policy([ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt])
    server.tloop.post(server.aio_obj.load_certificate(own))
    server.tloop.post(server.aio_obj.load_private_key(key))
    space = server.register_namespace("urn:rig")
    server.nodes.objects.add_variable(ua.NodeId("y", space), "2:y", 7.0)
    for name, value in (("USERNAME", "ann"), ("PASSWORD", SECRET)):
        monkeypatch.setenv(f"FDIGEN_OPCUA_{name}", value)

    def link(trusted=own, node="nsu=urn:rig;s=y"):
        address, files = (
            Address.parse(url, "opcua", opcua.PORTS),
            Certificates(None, trusted, *mine),
        )
        return opcua.Server(address, files, queue.Queue(), {"y": node}, 1.0)

    with server:
        with link() as good:
            items = [good.inbox.get(timeout=PATIENCE) for _ in range(2)]
        assert [(m.value, m.stored) for m in items if isinstance(m, Message)] == [(7, True)]
        assert "fatal" in (text := first_word(link(mine[0]))) and "is not the one in" in text
        assert "the node of 'y': BadNodeIdUnknown" in first_word(link(node="ns=2;s=z"))
        monkeypatch.setenv("FDIGEN_OPCUA_PASSWORD", "wrong")
        assert "the server refuses: BadUserAccessDenied" in first_word(link())
        monkeypatch.delenv("FDIGEN_OPCUA_PASSWORD")
        assert "wants encryption" in first_word(link(None))


@pytest.mark.parametrize(
    ("payload", "value", "time"),
    [
        (b" 1.5\r\n", 1.5, None),
        (b"ON", 1, None),
        (b'{"value": true, "time": 12.5}', 1, 12.5),
        (b'{"value": "2", "time": 1700000000500}', 2, 1700000000.5),
        (b'{"y": 3, "z": 4, "ts": "1970-01-01T01:00:02+01:00"}', 3, 2),
        (b'{"value": 3, "time": 1, "quality": "Good"}', 3, 1),
        (b'{"value": null, "time": 1}', math.nan, 1),
        *(
            (b'{"value": 3, "time": 1, "quality": %b}' % word, math.nan, 1)
            for word in (b'"Bad"', b'"uncertain"', b"false", b"24")
        ),
    ],
)
def test_payloads(payload, value, time):
    message = decoded(payload, 0, "y", False)
    assert message.value == pytest.approx(value, nan_ok=True) and not message.flaw
    assert message.time == time or (time is None and message.time > 1.7e9)


@pytest.mark.parametrize(
    "payload",
    [
        *(b"", b"\xff\x1b[2J", b"1,5", b"1_0", b"20 C", b"[1]", b"{", b"{}", b'{"value": [1]}'),
        *(b'{"value": 1, "time": %b}' % time for time in (b'"soon"', b"NaN", b"true", b"{}")),
        *(b'{"value": 1%b}' % (b"0" * 400), b'{"a":' * 9000, b"1" * 70_000),
    ],
    ids=lambda payload: repr(payload[:30]),
)
def test_a_garbled_payload_is_no_reading(payload):
    message = decoded(payload, 0, "y", False)
    assert math.isnan(message.value) and message.flaw.isprintable() and 0 < len(message.flaw) < 200


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "give --mqtt"),
        ("--mqtt mqtt://ann:hunter2@HERE", "put it in FDIGEN_MQTT_PASSWORD"),
        ("--mqtt mqtt://ann:1/hunter2@HERE", "write the address as mqtt://HOST:PORT"),
        ("--opcua http://ann:hunter2@HERE", "write the address as opc.tcp://HOST:PORT"),
        ("--opcua opc.tcp://HERE", "'Q1' needs a node id"),
        ("--opcua opc.tcp://HERE --publish a", "--publish needs a broker"),
        ("--mqtt mqtt://HERE --ca a.pem", "mqtts://"),
        ("--mqtt mqtts://HERE --ca absent.pem", "absent.pem: cannot load"),
        ("--mqtt mqtt://HERE --map T1=rig/+", "must be one topic"),
        ("--mqtt mqtt://HERE --map T3=a", "'T3' is not a signal"),
        ("--mqtt mqtt://HERE --publish T1", "would overwrite"),
        ("--mqtt mqtt://HERE --state notes.txt", "notes.txt: this is no state"),
        ("--mqtt mqtt://HERE --delay nan", "--delay"),
    ],
)
def test_bad_input(tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    arguments = arguments.replace("HERE", f"127.0.0.1:{free_port()}")
    done = fdigen("watch", SPECS / "tclab.yaml", *arguments.split())
    assert done.status == 2 and message in done.err and "hunter2" not in done.err
    assert (tmp_path / "notes.txt").read_text() == "mine"
