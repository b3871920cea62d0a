"""A network camera on the loopback address, which does as a test says."""

import http.server
import threading
import time
from contextlib import contextmanager, suppress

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
