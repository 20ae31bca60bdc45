"""A loopback HTTP server that serves a folder or relays to another, and misbehaves on request."""

import http.client
import re
import threading
import time
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import unquote, urlsplit

STALL, BREAK_OFF, TRICKLE, TRICKLE_HEADERS = "stall", "break off", "trickle", "trickle headers"


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def respond(self):
        server = self.server
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        server.requests.append((self.command, self.path, self.headers))
        fault = server.fault(self.command, self.path)
        time.sleep(server.delay)
        if fault == STALL:
            server.closing.wait(10)
            self.close_connection = True
        elif fault in (TRICKLE, TRICKLE_HEADERS):
            self.trickle(b"Content-Length: 99999\r\n\r\n" if fault == TRICKLE else b"Padding: ")
        elif isinstance(fault, tuple):
            self.send(*fault)
        elif isinstance(fault, int):
            code = {429: "SlowDown", 403: "AccessDenied"}.get(fault, "InternalError")
            self.send(fault, {}, f"<Error><Code>{code}</Code><Message>{code}</Message></Error>".encode())
        elif isinstance(fault, bytes):
            self.send(200, {}, fault)
        else:
            answer = self.from_folder() if isinstance(server.origin, Path) else self.relayed(body)
            self.send(*answer, whole=fault != BREAK_OFF)

    do_GET = do_HEAD = do_POST = do_PUT = do_DELETE = respond

    def trickle(self, start):
        """Never silent for long, and never done, until the client hangs up or a minute has passed."""
        self.close_connection = True
        self.wfile.write(b"HTTP/1.1 200 OK\r\n" + start)
        for _ in range(600):
            if self.server.closing.wait(0.1):
                return
            self.wfile.write(b"x")

    def setup(self):
        super().setup()
        self.server.connections += 1

    def relayed(self, body):
        connection = http.client.HTTPConnection(urlsplit(self.server.origin).netloc)
        connection.request(
            self.command, self.path, body, {k: v for k, v in self.headers.items() if k != "Expect"}
        )
        answer = connection.getresponse()
        headers = {
            k.title(): v
            for k, v in answer.getheaders()
            if k.lower() not in ("transfer-encoding", "connection")
        }
        content = answer.read()
        if "json" in headers.get("Content-Type", ""):  # a STAC API's links must lead back through here
            content = content.replace(self.server.origin.encode(), self.server.url.encode())
            del headers["Content-Length"]
        return answer.status, headers, content

    def from_folder(self):
        path = self.server.origin / unquote(urlsplit(self.path).path).lstrip("/")
        if not path.is_file():
            return 404, {}, b""
        size = path.stat().st_size
        if self.command == "HEAD":
            return 200, {"Content-Length": size, "ETag": f'"{path.stat().st_mtime_ns}"'}, b""
        if not (wanted := re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))):
            return 200, {}, path.read_bytes()
        first, last = int(wanted[1]), min(int(wanted[2]), size - 1)
        if first >= size:
            return 416, {}, b""
        with path.open("rb") as file:
            file.seek(first)
            return 206, {"Content-Range": f"bytes {first}-{last}/{size}"}, file.read(max(last - first + 1, 0))

    def send(self, status, headers, content, whole=True):
        self.send_response_only(status)
        for name, value in ({"Content-Length": len(content)} | headers).items():
            self.send_header(name, str(value))
        self.end_headers()
        self.close_connection = not whole
        with suppress(ConnectionError):
            self.wfile.write(
                b"" if self.command == "HEAD" else content if whole else content[: len(content) // 2]
            )

    def log_message(self, *_):
        pass


class Server(ThreadingHTTPServer):
    request_queue_size = 256

    def handle_error(self, *_):
        """Clients that time out hang up, which is what the tests want of them."""


@contextmanager
def proxy(origin, fault=lambda method, path: None, delay=0):
    """`fault` returns None to behave; a status, a body or (status, headers, body) to answer with; or one of
    STALL, BREAK_OFF, TRICKLE and TRICKLE_HEADERS.
    """
    with Server(("127.0.0.1", 0), Handler) as server:
        server.origin, server.fault, server.delay = origin, fault, delay
        server.requests, server.connections, server.closing = [], 0, threading.Event()
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield server
        finally:
            server.closing.set()
            server.shutdown()


def in_turn(faults, when=lambda method, path: True):
    """Each of `faults` once, for the first requests that `when` picks. `left` holds those yet to strike."""

    def fault(method, path):
        with lock:
            return fault.left.pop(0) if fault.left and when(method, path) else None

    lock, fault.left = threading.Lock(), list(faults)
    return fault
