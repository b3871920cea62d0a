"""A network camera on the loopback address, which does as a test says."""

import http.server
import itertools
import re
import socket
import ssl
import struct
import subprocess
import threading
import time
from contextlib import contextmanager, suppress

import av
import cv2

MULTIPART = {"Content-Type": "multipart/x-mixed-replace; boundary=frame"}
request = threading.local()
"""Holds the ``headers`` of the request that this thread is answering."""


def part(image):
    """One frame of MJPEG over HTTP. Bytes are sent as they are."""
    data = image if isinstance(image, bytes) else cv2.imencode(".jpg", image)[1].tobytes()
    head = f"--frame\r\nContent-Type: image/jpeg\r\nContent-Length: {len(data)}\r\n\r\n"
    return head.encode() + data + b"\r\n"


def paced(images, rate):
    """Parts at a steady rate, however long sending takes."""
    began = time.monotonic()
    for index, image in enumerate(images):
        time.sleep(max(0, began + index / rate - time.monotonic()))
        yield part(image)


def whole(data, kind="application/octet-stream"):
    """The answer that sends a file."""
    return 200, {"Content-Length": len(data), "Content-Type": kind}, [data]


def certify(stem, host="IP:127.0.0.1", signer=None):
    """The file of a new certificate, which ``signer`` or else itself signs. Its key lies beside."""
    certificate = stem.with_suffix(".pem")
    line = ["openssl", "req", "-x509", "-nodes"]
    line += ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1"]
    line += ["-subj", f"/CN={stem.name}", "-addext", f"subjectAltName={host}"]
    line += ["-keyout", stem.with_suffix(".key"), "-out", certificate]
    if signer:
        line += ["-CA", signer, "-CAkey", signer.with_suffix(".key")]
        line += ["-addext", "basicConstraints=CA:FALSE"]
    subprocess.run(line, check=True, capture_output=True)
    return certificate


def tls_context(certificate):
    """For a server that shows this certificate."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, certificate.with_suffix(".key"))
    return context


@contextmanager
def serve_site(respond, tls=None):
    """Give the site's address. ``respond(path)`` gives a status, headers and chunks.

    A chunk is bytes to send, or a number of seconds to stall for.
    """
    ended = threading.Event()

    class Site(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            request.headers = self.headers
            status, headers, chunks = respond(self.path)
            self.send_response(status)
            for name, value in headers.items():
                self.send_header(name, str(value))
            self.end_headers()
            with suppress(OSError):
                for chunk in chunks:
                    self.wfile.write(chunk) if isinstance(chunk, bytes) else ended.wait(chunk)

        def log_message(self, *arguments):
            pass

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Site) as server:
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield f"http{'s' * bool(tls)}://me:hunter2@127.0.0.1:{server.server_port}"
        finally:
            ended.set()
            server.shutdown()


@contextmanager
def serve(*answers, headers=None, tls=None):
    """Give a URL. Each request gets the next answer: chunks, or None and after the last a 503."""
    waiting = list(answers)

    def respond(path):
        answer = waiting.pop(0) if waiting else None
        return 503 if answer is None else 200, headers or {}, answer or ()

    with serve_site(respond, tls) as site:
        yield f"{site}/feed"


@contextmanager
def serve_rtsp(*recordings, tls=None, admit=lambda request: 200):
    """Give a URL. Each connection gets the next raw H.264 file at 25 frames a second, and drops.

    ``admit`` gives the status with which a request is answered.
    """

    def answer(connection):
        """Whether the client has asked to play."""
        request, headers, body = connection.recv(4096).decode(), ["Session: 1"], ""
        if not request:
            raise ConnectionError
        if (status := admit(request)) != 200:
            headers += ['WWW-Authenticate: Digest realm="cam", nonce="1"']
        elif request.startswith("DESCRIBE"):
            body = "v=0\r\nm=video 0 RTP/AVP 96\r\na=rtpmap:96 H264/90000\r\na=control:track\r\n"
            headers += ["Content-Type: application/sdp", f"Content-Length: {len(body)}"]
        elif request.startswith("SETUP"):
            headers += ["Transport: RTP/AVP/TCP;unicast;interleaved=0-1"]
        lines = [f"RTSP/1.0 {status} -", re.search(r"CSeq: \d+", request)[0], *headers, "", body]
        connection.sendall("\r\n".join(lines).encode())
        return status == 200 and request.startswith("PLAY")

    def play(connection, path):
        sequence = itertools.count(1)
        with av.open(str(path)) as video:
            for index, packet in enumerate(video.demux()):
                units = [unit.rstrip(b"\0") for unit in bytes(packet).split(b"\0\0\1")[1:]]
                for unit in units:
                    kind = 96 + 128 * (unit is units[-1])
                    data = struct.pack(">BBHII", 128, kind, next(sequence), 3600 * index, 1) + unit
                    connection.sendall(b"$\0" + struct.pack(">H", len(data)) + data)

    def accept():
        """The next client that asks to play, rather than just looks at the certificate."""
        while True:
            connection = server.accept()[0]
            try:
                connection = tls.wrap_socket(connection, server_side=True) if tls else connection
                while not answer(connection):
                    pass
                return connection
            except OSError:
                connection.close()

    def run():
        for path in recordings:
            with suppress(OSError), accept() as connection:
                play(connection, path)
                connection.shutdown(socket.SHUT_WR)
                while connection.recv(4096):  # closing with unread reports would lose sent frames
                    pass

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=run, daemon=True).start()
        yield f"rtsp{'s' * bool(tls)}://127.0.0.1:{server.getsockname()[1]}/feed"
