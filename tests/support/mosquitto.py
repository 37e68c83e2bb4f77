import socket
import subprocess
import time
from contextlib import contextmanager

from support import need_program


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextmanager
def mosquitto(tmp_path, port=None):
    """A real Mosquitto on loopback. Yields its port."""
    program, port = need_program("mosquitto"), port or free_port()
    config, log = tmp_path / f"mosquitto-{port}.conf", tmp_path / f"mosquitto-{port}.log"
    config.write_text(f"listener {port} 127.0.0.1\nallow_anonymous true\nset_tcp_nodelay true\n")
    with log.open("w") as out, subprocess.Popen([program, "-c", config], stdout=out, stderr=out) as broker:
        try:
            deadline = time.monotonic() + 10
            while not _listens(port):
                assert broker.poll() is None and time.monotonic() < deadline, log.read_text()
                time.sleep(0.01)
            yield port
        finally:
            broker.kill()


def _listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
