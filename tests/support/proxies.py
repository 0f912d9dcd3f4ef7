"""What stands between a client and a server on a real site: nginx, PgBouncer, an address that moves."""

import os
import re
import select
import shutil
import socket
import socketserver
import threading
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

from tests.support.own_postgres import UNPRIVILEGED, open_folder
from tests.support.processes import Process, free_port


class Relay(socketserver.ThreadingTCPServer):
    """An address that can move: open connections stay with the `target` that they were made to."""

    def __init__(self, target):
        super().__init__(("127.0.0.1", 0), None)
        self.target, self.down, self.clients = target, False, []
        self.port = self.server_address[1]

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.02,)).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.cut()
        self.server_close()

    def finish_request(self, client, _):
        self.clients.append(client)
        with suppress(OSError), socket.create_connection(self.target) as server:
            while not self.down:
                source = select.select([client, server], [], [])[0][0]
                if not (data := source.recv(65536)):
                    break
                (server if source is client else client).sendall(data)

    def cut(self):
        for client in self.clients:
            with suppress(OSError):
                client.shutdown(socket.SHUT_RDWR)


def program(name, package=None):
    found = shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin")
    return found or pytest.skip(f"Install {package or name}.")


@contextmanager
def _daemon(command, config, port):
    """`command` names its configuration as `config`, in the working directory."""

    def listens():
        with socket.socket() as client:
            return client.connect_ex(("127.0.0.1", port)) == 0

    with open_folder() as folder:
        (folder / "config").write_text(config)
        process = Process(command, folder / "log", cwd=folder, **UNPRIVILEGED)
        try:
            process.wait_for(listens)
            yield
        finally:
            process.kill()


@contextmanager
def pgbouncer(server):
    """Gives a URL. Clients get its few server connections in turn, so whatever they leave on one is soon missed."""
    port = free_port()
    config = f"""
[databases]
postgres = host=127.0.0.1 port={server.port} user=postgres
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = {port}
unix_socket_dir =
auth_type = any
pool_mode = transaction
default_pool_size = 3
server_round_robin = 1
"""
    with _daemon([program("pgbouncer"), "config"], config, port):
        yield f"postgresql://postgres@127.0.0.1:{port}/postgres"


@contextmanager
def nginx(site, upstream):
    """Gives a URL. `site` is a configuration from the manual, in which only the two ports are replaced."""
    port = free_port()
    site = site.replace("listen 80;", f"listen 127.0.0.1:{port};")
    site = site.replace("127.0.0.1:8000", upstream.removeprefix("http://"))
    folders = "".join(f"{kind}_temp_path {kind};" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
    config = f"daemon off; pid pid; error_log stderr; events {{}} http {{ access_log off; {folders} {site} }}"
    with _daemon([program("nginx"), "-p", ".", "-e", "stderr", "-c", "config"], config, port):
        yield f"http://127.0.0.1:{port}"


def manual_site(path):
    """The manual's configuration for the root, or for /rec/."""
    root, below = re.findall(r"(?s)```nginx\n(.*?)```", (Path(__file__).parents[2] / "docs/proxies.md").read_text())
    return {"/": root, "/rec/": below}[path]
