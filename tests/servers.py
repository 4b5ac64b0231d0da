"""Real servers on free loopback ports, each started and ended by the test that needs it."""

import getpass
import os
import shutil
import socket
import subprocess
import time

import pytest


def need(program):
    """The path of a program. Without it a test is skipped, except in CI, where it fails."""
    path = shutil.which(program, path=os.environ.get("PATH", "") + os.pathsep + "/usr/sbin")
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{program} is not installed")
    return path


def free_port():
    """From below the range of outgoing connections, so that none takes it during a restart."""
    for _ in range(200):
        port = 10000 + int.from_bytes(os.urandom(2)) % 20000
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                continue
        return port
    raise AssertionError("no free port")


def wait_for(condition, what="the condition", seconds=90):
    """The condition's first true value. The deadline only bounds a failing test."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)
    return result


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Server:
    """A process that listens on `port`, with its output in `log_file`."""

    def __init__(self, command, port, log_file, **options):
        self.command, self.port, self.log_file, self.options = command, port, log_file, options
        self.process = None

    @property
    def log(self):
        return self.log_file.read_text(errors="replace")

    def start(self, seconds=90):
        with self.log_file.open("ab") as log:
            self.process = subprocess.Popen(self.command, stdout=log, stderr=log, **self.options)

        def up():
            assert self.process.poll() is None, f"{self.command[0]} ended:\n{self.log}"
            return listening(self.port)

        wait_for(up, f"{self.command[0]} to listen", seconds)
        return self

    def stop(self):
        """Ask it to end, and return its exit code."""
        self.process.terminate()
        try:
            return self.process.wait(30)
        finally:
            self.kill()

    def kill(self):
        if self.process is not None:
            self.process.kill()
            self.process.wait()

    def __enter__(self):
        try:
            return self.start()
        except BaseException:
            self.kill()
            raise

    def __exit__(self, *_):
        self.kill()


class Mosquitto(Server):
    def __init__(self, folder, settings="allow_anonymous true"):
        port = free_port()
        conf = folder / f"mosquitto-{port}.conf"
        conf.write_text(
            f"user {getpass.getuser()}\npersistence true\npersistence_location {folder}/\n"
            f"persistence_file mosquitto-{port}.db\nset_tcp_nodelay true\n"
            f"listener {port} 127.0.0.1\n{settings}\n"
        )
        super().__init__([need("mosquitto"), "-c", conf], port, conf.with_suffix(".log"))
        self.url = f"mqtt://127.0.0.1:{port}"


@pytest.fixture
def mosquitto(tmp_path):
    with Mosquitto(tmp_path) as broker:
        yield broker
