"""A real Mosquitto that a test can start, kill and start again."""

import getpass
import socket
import subprocess
from contextlib import ExitStack

import trustme

from tests.conftest import program
from tests.helpers import free_port, process, until


class Mosquitto(ExitStack):
    def __init__(self, folder, secure=False):
        super().__init__()
        self.folder, self.port = folder, free_port(socket.SOCK_STREAM)
        self.settings, self._options = {"port": self.port}, ["-h", "127.0.0.1", "-p", self.port]
        lines = [
            f"listener {self.port} 127.0.0.1",
            f"user {getpass.getuser()}",
            f"allow_anonymous {not secure}".lower(),
        ]
        if secure:
            authority, ca_file, pem, passwords = (
                trustme.CA(),
                folder / "ca.pem",
                folder / "broker.pem",
                folder / "passwords",
            )
            authority.cert_pem.write_to_path(ca_file)
            authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(pem)
            subprocess.run(
                [program("mosquitto_passwd", "mosquitto"), "-c", "-b", passwords, "lab", "s3cret"], check=True
            )
            lines += [f"certfile {pem}", f"keyfile {pem}", f"password_file {passwords}"]
            self.settings |= {"username": "lab", "password": "s3cret", "ca_file": str(ca_file)}
            self._options += ["-u", "lab", "-P", "s3cret", "--cafile", ca_file]
        (folder / "mosquitto.conf").write_text("\n".join(lines) + "\n")

    async def start(self):
        command = (program("mosquitto", "mosquitto"), "-c", self.folder / "mosquitto.conf")
        self.enter_context(process(*command, stderr=subprocess.DEVNULL))
        await until(self._is_listening)

    def subscribe(self):
        """Returns a function that gives the (topic, text) pairs that Mosquitto's own client has heard."""
        log = self.folder / "heard.txt"
        command = (program("mosquitto_sub", "mosquitto-clients"), *self._options, "-v", "-t", "affectloop/#")
        self.enter_context(process(*command, stdout=self.enter_context(log.open("w"))))
        return lambda: [tuple(line.split(" ", 1)) for line in log.read_text(encoding="utf-8").splitlines()]

    def _is_listening(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0
