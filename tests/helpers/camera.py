"""A network camera on the loopback address, which does as a test says."""

import http.server
import itertools
import re
import socket
import struct
import threading
import time
from contextlib import contextmanager, suppress

import av
import cv2

MULTIPART = {"Content-Type": "multipart/x-mixed-replace; boundary=frame"}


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


@contextmanager
def serve(*answers, headers=None):
    """Give a URL. Each connection gets the next answer, and after the last a refusal.

    An answer is None to refuse, or chunks: bytes to send, or a number of seconds to stall for.
    """
    waiting, ended = list(answers), threading.Event()

    class Camera(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            answer = waiting.pop(0) if waiting else None
            self.send_response(503 if answer is None else 200)
            for name, value in (headers or {}).items():
                self.send_header(name, str(value))
            self.end_headers()
            with suppress(OSError):
                for chunk in answer or ():
                    self.wfile.write(chunk) if isinstance(chunk, bytes) else ended.wait(chunk)

        def log_message(self, *arguments):
            pass

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Camera) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield f"http://me:hunter2@127.0.0.1:{server.server_port}/feed"
        finally:
            ended.set()
            server.shutdown()


@contextmanager
def serve_rtsp(*recordings):
    """Give a URL. Each connection gets the next raw H.264 file at 25 frames a second, and drops."""

    def answer(connection):
        """Whether the client has asked to play."""
        request, headers, body = connection.recv(4096).decode(), ["Session: 1"], ""
        if request.startswith("DESCRIBE"):
            body = "v=0\r\nm=video 0 RTP/AVP 96\r\na=rtpmap:96 H264/90000\r\na=control:track\r\n"
            headers += ["Content-Type: application/sdp", f"Content-Length: {len(body)}"]
        if request.startswith("SETUP"):
            headers += ["Transport: RTP/AVP/TCP;unicast;interleaved=0-1"]
        lines = ["RTSP/1.0 200 OK", re.search(r"CSeq: \d+", request)[0], *headers, "", body]
        connection.sendall("\r\n".join(lines).encode())
        return request.startswith("PLAY")

    def play(connection, path):
        sequence = itertools.count(1)
        with av.open(str(path)) as video:
            for index, packet in enumerate(video.demux()):
                units = [unit.rstrip(b"\0") for unit in bytes(packet).split(b"\0\0\1")[1:]]
                for unit in units:
                    kind = 96 + 128 * (unit is units[-1])
                    data = struct.pack(">BBHII", 128, kind, next(sequence), 3600 * index, 1) + unit
                    connection.sendall(b"$\0" + struct.pack(">H", len(data)) + data)

    def run():
        for path in recordings:
            with server.accept()[0] as connection:
                while not answer(connection):
                    pass
                play(connection, path)
                connection.shutdown(socket.SHUT_WR)
                while connection.recv(4096):  # closing with unread reports would lose sent frames
                    pass

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=run, daemon=True).start()
        yield f"rtsp://127.0.0.1:{server.getsockname()[1]}/feed"
