"""Real brokers and monitors on loopback, started and stopped by the tests."""

import contextlib
import datetime
import ipaddress
import json
import os
import shutil
import socket
import subprocess
import sys
import time

import paho.mqtt.client as paho
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa

from tests.c.native import tool
from tests.support import ROOT

# Only a failing test waits this long.
PATIENCE = 180


def until(condition, what=lambda: ""):
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < deadline, what()
        time.sleep(0.03)
    return found


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


class Mosquitto:
    def __init__(self, folder, settings="allow_anonymous true"):
        self.program = shutil.which("mosquitto", path="/usr/sbin") or tool("mosquitto")
        self.port, self.log, self.config = (
            free_port(),
            folder / "broker.log",
            folder / "broker.conf",
        )
        self.url = f"mqtt://127.0.0.1:{self.port}"
        # As root, it would change to a user who cannot read the test's files.
        self.config.write_text(
            f"user root\nmax_queued_messages 0\nlistener {self.port} 127.0.0.1\n{settings}\n"
        )

    def __enter__(self):
        with self.log.open("w") as log:
            self.process = subprocess.Popen([self.program, "-c", self.config], stderr=log)
        until(lambda: "running" in self.log.read_text() or self.process.poll() is not None)
        assert self.process.poll() is None, self.log.read_text()
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()

    @contextlib.contextmanager
    def client(self, *topics):
        """Its `heard` has the topics and JSON of the messages that came."""
        client, ready = paho.Client(paho.CallbackAPIVersion.VERSION2), []
        client.heard = []
        client.on_message = lambda _, __, m: client.heard.append((m.topic, json.loads(m.payload)))
        client.on_subscribe = lambda *_: ready.append(True)
        client.connect("127.0.0.1", self.port, PATIENCE)
        client.subscribe([(topic, 1) for topic in topics or ["none"]])
        client.loop_start()
        try:
            until(lambda: ready)
            yield client
        finally:
            client.disconnect()
            client.loop_stop()


def send(client, messages):
    """Returns once the broker has them all."""
    for topic, payload in messages:
        client.publish(topic, payload)
    client.publish("sent", "1", qos=1).wait_for_publish(PATIENCE)


class Monitor:
    """`fdigen watch --json` in a process of its own."""

    def __init__(self, folder, *arguments):
        self.state, self._out, self._err = (folder / name for name in ("state.json", "out", "err"))
        self.command = [sys.executable, "-m", "fdigen", "watch", *map(str, arguments)]
        self.command += ["--json", "--state", str(self.state)]

    def __enter__(self):
        environment = os.environ | {"PYTHONPATH": str(ROOT)}
        with self._out.open("a") as out, self._err.open("w") as err:
            self.process = subprocess.Popen(self.command, stdout=out, stderr=err, env=environment)
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()

    @property
    def said(self):
        return self._err.read_text()

    @property
    def notices(self):
        return [json.loads(line) for line in self._out.read_text().split("\n")[:-1]]

    def wait(self, condition):
        until(lambda: condition() or self.process.poll() is not None, lambda: self.said)
        assert condition(), self.said

    def says(self, words, times=1):
        self.wait(lambda: self.said.count(words) >= times)

    def has_saved(self, newest):
        def saved():
            state = json.loads(self.state.read_text()) if self.state.exists() else {"feed": {}}
            waiting = state["feed"].get("resampler", {}).get("waiting", [[[], []]])
            return all(newest in times for times, _ in waiting)

        self.wait(saved)

    def stop(self):
        self.process.terminate()
        assert self.process.wait(PATIENCE) == 0, self.said


def certificate(folder, name, host="127.0.0.1", password=None):
    """Self-signed, so that it is its own authority. Gives its file and its key's."""
    key, now = rsa.generate_private_key(65537, 2048), datetime.datetime.now(datetime.UTC)
    subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])
    names = (
        x509.IPAddress(ipaddress.ip_address(host)),
        x509.UniformResourceIdentifier(f"urn:{name}"),
    )
    day = datetime.timedelta(days=1)
    signed = (
        x509.CertificateBuilder(subject, subject, key.public_key(), 1, now - day, now + day)
        .add_extension(x509.SubjectAlternativeName(names), critical=False)
        .sign(key, hashes.SHA256())
    )
    lock = serialization.NoEncryption()
    if password:
        lock = serialization.BestAvailableEncryption(password.encode())
    pem, paths = serialization.Encoding.PEM, (folder / f"{name}.pem", folder / f"{name}_key.pem")
    paths[0].write_bytes(signed.public_bytes(pem))
    paths[1].write_bytes(key.private_bytes(pem, serialization.PrivateFormat.PKCS8, lock))
    return paths
