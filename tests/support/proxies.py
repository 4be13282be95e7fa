"""Throwaway nginx and PgBouncer proxies on free loopback ports."""

import os
import re
import shutil
import ssl
import subprocess
import tempfile
from pathlib import Path

import httpx
import psycopg

from tests.support.servers import Missing, free_port, kill_tree, wait_for

MANUAL = Path(__file__).parents[2] / "docs" / "deployment.md"
PREFIX = "/beatcast"  # the manual's

_NGINX = """
daemon off;
master_process off;
pid nginx.pid;
error_log error.log info;
events {{}}
http {{
    access_log access.log;
    client_body_temp_path body;
    proxy_temp_path proxy;
    fastcgi_temp_path unused;
    scgi_temp_path unused;
    uwsgi_temp_path unused;
    server {{
        listen 127.0.0.1:{port} ssl;
        ssl_certificate certificate.pem;
        ssl_certificate_key key.pem;
        {location}
    }}
}}
"""
_PGBOUNCER = """
[databases]
* = host=127.0.0.1 port={server_port}
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = {port}
unix_socket_dir =
auth_type = trust
auth_file = users
pool_mode = transaction
default_pool_size = 4
server_round_robin = 1
"""


def program(name, package):
    if path := shutil.which(name, path=os.environ["PATH"] + os.pathsep + "/usr/sbin"):
        return path
    raise Missing(f"{name} is not installed (Debian: {package})")


class Nginx:
    """The block that the manual prints, in a server with a self-signed certificate."""

    def __init__(self, upstream_port, prefix=PREFIX):
        nginx, openssl = program("nginx", "nginx-light"), program("openssl", "openssl")
        self.folder = Path(tempfile.mkdtemp(prefix="beatcast-nginx-"))
        self.certificate = self.folder / "certificate.pem"
        port = free_port()
        self.url = f"https://127.0.0.1:{port}{prefix}"
        request = "req -x509 -newkey rsa:2048 -nodes -keyout key.pem -out certificate.pem -subj /CN=test"
        names = ["-addext", "subjectAltName=IP:127.0.0.1"]
        subprocess.run([openssl, *request.split(), *names], cwd=self.folder, check=True, capture_output=True)
        location = re.search(r"```nginx\n(.*?)```", MANUAL.read_text(), re.DOTALL)[1]
        location = location.replace(":8000", f":{upstream_port}").replace(PREFIX, prefix)
        (self.folder / "nginx.conf").write_text(_NGINX.format(port=port, location=location))
        self.process = subprocess.Popen([nginx, "-p", self.folder, "-c", "nginx.conf"])
        with self.client() as client:
            wait_for(lambda: client.get("/healthz"), "nginx", 20, ignoring=httpx.TransportError)

    def client(self, **headers):
        trusting = ssl.create_default_context(cafile=self.certificate)
        return httpx.Client(base_url=self.url, headers=headers, verify=trusting, timeout=30)

    def logs(self):
        return "".join(path.read_text() for path in self.folder.glob("*.log"))

    def close(self):
        kill_tree(self.process)
        shutil.rmtree(self.folder)


class PgBouncer:
    """In transaction mode, with so few server connections that its clients share them."""

    def __init__(self, postgres):
        pgbouncer = program("pgbouncer", "pgbouncer")
        self.folder = Path(tempfile.mkdtemp(prefix="beatcast-pgbouncer-"))
        self.port, self._server_port = free_port(), postgres.port
        if postgres.user:  # it refuses to run as root too
            shutil.chown(self.folder, postgres.user)
        (self.folder / "users").write_text('"beatcast" ""\n')
        (self.folder / "pgbouncer.ini").write_text(_PGBOUNCER.format(server_port=postgres.port, port=self.port))
        self.process = subprocess.Popen([pgbouncer, "-q", "pgbouncer.ini"], user=postgres.user, cwd=self.folder)
        url = self.in_front_of(postgres.url())
        wait_for(lambda: psycopg.connect(url).close() or True, "PgBouncer", 20, ignoring=psycopg.OperationalError)

    def in_front_of(self, url):
        return url.replace(f":{self._server_port}/", f":{self.port}/")

    def close(self):
        kill_tree(self.process)
        shutil.rmtree(self.folder)
