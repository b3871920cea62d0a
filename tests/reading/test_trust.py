"""Whom a stream trusts with its password, and how often it tries one that is refused."""

import itertools
import shutil
import socket
import ssl
import threading
from contextlib import contextmanager, suppress
from types import SimpleNamespace

import av
import pytest

from rpca_torch import scan_video
from rpca_torch.errors import LoginRefused, Refused, VideoError
from rpca_torch.reading.live import certificates
from rpca_torch.reading.opening import open_input
from rpca_torch.settings import Settings
from tests.helpers.camera import certify, request, serve_rtsp, serve_site, tls_context, whole
from tests.helpers.recordings import add_track, numbered, numbers, record
from tests.reading.test_live import watch

pytestmark = [
    pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl"),
    pytest.mark.filterwarnings("error:.*did not use these options"),
]
WAYS_OUT = r"SSL_CERT_FILE.*--no-verify-tls \(verify_tls=False"
KINDS = ["https", "rtsps", "redirect", "hls", "hls by its type", "hls segments"]


def listing(segment):
    """A finished playlist of one segment."""
    lines = ["#EXTM3U", "#EXT-X-TARGETDURATION:2", "#EXTINF:2,", segment, "#EXT-X-ENDLIST", ""]
    return whole("\n".join(lines).encode(), "application/vnd.apple.mpegurl")


@contextmanager
def camera(kind, folder, tls, asked):
    """The URL of 40 frames that come through ``tls``. What is asked there is added to ``asked``."""

    def respond(path):
        asked.append(path)
        return whole(video.read_bytes()) if path.endswith(".ts") else listing("a.ts")

    def lead_there(path):
        if kind == "redirect":
            return 302, {"Location": f"{secure}/a.ts"}, []
        return listing(f"{secure}/a.ts")

    video = record(folder / ("a.264" if kind == "rtsps" else "a.ts"), numbered(40), rate=25, bf="0")
    if kind == "rtsps":
        with serve_rtsp(video, video, tls=tls, admit=lambda text: asked.append(text) or 200) as url:
            yield url
        return
    with serve_site(respond, tls) as secure, serve_site(lead_there) as plain:
        paths = {"https": "/a.ts", "hls": "/a.m3u8", "hls by its type": "/feed"}
        yield secure + paths[kind] if kind in paths else f"{plain}/feed"


@pytest.mark.parametrize("kind", KINDS)
def test_an_untrusted_server_hears_nothing_and_both_ways_out_work(kind, tmp_path, monkeypatch):
    certificate, asked = certify(tmp_path / "camera"), []
    with camera(kind, tmp_path, tls_context(certificate), asked) as url:
        with pytest.raises(Refused, match=rf"not trusted \(self.signed.*{WAYS_OUT}") as refusal:
            watch(url, 30, waits_at_start=True)
        assert not asked
        assert "hunter2" not in str(refusal.value)
        assert numbers(watch(url, 30, verify_tls=False)[0]) == list(range(30))
        monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
        assert numbers(watch(url, 30)[0]) == list(range(30))


@pytest.mark.parametrize("trusted", ["maker", "camera"])
@pytest.mark.parametrize("kind", ["https", "rtsps", "hls"])
def test_a_signed_certificate_is_trusted_itself_or_by_its_signer(
    kind, trusted, tmp_path, monkeypatch
):
    maker = certify(tmp_path / "maker")
    certificate = certify(tmp_path / "camera", signer=maker)
    monkeypatch.setenv("SSL_CERT_FILE", str(maker if trusted == "maker" else certificate))
    with camera(kind, tmp_path, tls_context(certificate), []) as url:
        assert len(watch(url, 30)[0]) == 30


@pytest.mark.parametrize("kind", KINDS)
def test_a_trusted_certificate_of_another_host_is_refused(kind, tmp_path, monkeypatch):
    certificate, asked = certify(tmp_path / "camera", host="IP:127.0.0.2"), []
    monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
    with (
        camera(kind, tmp_path, tls_context(certificate), asked) as url,
        pytest.raises(Refused, match=f"another host.*{WAYS_OUT}"),
    ):
        watch(url, 30)
    assert not asked


def test_ffmpeg_is_told_where_the_system_keeps_its_authorities(tmp_path, monkeypatch):
    monkeypatch.delenv("SSL_CERT_FILE", raising=False)
    monkeypatch.setattr(ssl, "get_default_verify_paths", lambda: SimpleNamespace(cafile=None))
    bundles = [str(tmp_path / "absent.pem"), str(certify(tmp_path / "system"))]
    assert certificates.authorities(bundles) == bundles[1]
    assert certificates.authorities(bundles[:1]) is None


@pytest.mark.parametrize("kind", ["https", "hls"])
def test_a_missing_file_of_certificates_is_named(kind, tmp_path, monkeypatch):
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "absent.pem"))
    with (
        camera(kind, tmp_path, tls_context(certify(tmp_path / "camera")), []) as url,
        pytest.raises(OSError, match=r"can be read from .*absent\.pem"),
    ):
        next(scan_video(url, live=True))


def test_rtmps_speaks_only_to_a_trusted_server(tmp_path, monkeypatch):
    def listen():
        with suppress(OSError):
            while connection := server.accept()[0]:
                with suppress(OSError), tls.wrap_socket(connection, server_side=True) as secure:
                    heard.extend(secure.recv(1))

    certificate, heard = certify(tmp_path / "camera"), []
    tls = tls_context(certificate)
    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=listen, daemon=True).start()
        url = f"rtmps://127.0.0.1:{server.getsockname()[1]}/live/hunter2"
        with pytest.raises(Refused, match=WAYS_OUT):
            watch(url)
        with pytest.raises(Refused, match="use rtmps"):
            watch(url.replace("rtmps", "rtmpts"))
        assert not heard
        monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
        with pytest.raises(VideoError, match="no video could be opened"):
            watch(url)
        assert heard == [3], "RTMP begins with its version"


@contextmanager
def changing_camera(kind, folder, tls, admit):
    """A camera with no end: it drops after 40 frames, or its playlist grows."""

    def respond(path):
        if (status := admit(request.headers.get("Authorization", ""))) != 200:
            return status, {"WWW-Authenticate": 'Digest realm="cam", nonce="1", qop="auth"'}, []
        if path.endswith(".m3u8"):
            first = next(sequence)
            head = f"#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXT-X-MEDIA-SEQUENCE:{first}\n"
            return whole(f"{head}#EXTINF:0.1,\n{first}.ts\n".encode())
        return whole(video.read_bytes()) if kind == "hls" else (200, {}, [video.read_bytes()])

    def admit_rtsp(text):
        return admit(text.partition("Authorization: ")[2])

    sequence = itertools.count()
    video = record(folder / ("a.264" if kind == "rtsp" else "a.ts"), numbered(40), rate=25, bf="0")
    if kind == "rtsp":
        with serve_rtsp(*[video] * 99, tls=tls, admit=admit_rtsp) as url:
            yield url.replace("://", "://me:hunter2@")
    else:
        with serve_site(respond, tls) as site:
            yield f"{site}/a.m3u8" if kind == "hls" else site


def watch_until_refused(url, change):
    """Make the change at the first frame, and return the error that ends the stream."""
    frames = iter(open_input(url, Settings(live=True, reconnect=5)))
    next(frames)
    change()
    with pytest.raises(Refused) as refusal:
        list(itertools.islice(frames, 3000))
    return refusal


@pytest.mark.parametrize("kind", ["http", "rtsp", "hls"])
def test_a_swapped_certificate_is_refused_at_the_next_connection(kind, tmp_path, monkeypatch):
    def choose(connection, name, context):
        connection.context = serving.context = contexts[-1]

    def admit(login):
        listeners.append(serving.context)
        return 200

    certificate = certify(tmp_path / "camera")
    monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
    contexts, listeners, serving = [tls_context(certificate)], [], SimpleNamespace()
    contexts[0].sni_callback = choose
    impostor = tls_context(certify(tmp_path / "impostor"))
    with changing_camera(kind, tmp_path, contexts[0], admit) as url:
        watch_until_refused(url, lambda: contexts.append(impostor)).match(WAYS_OUT)
    assert listeners
    assert impostor not in listeners


@pytest.mark.parametrize("status", [401, 403])
@pytest.mark.parametrize("when", ["at the start", "later"])
@pytest.mark.parametrize("kind", ["http", "rtsp", "hls"])
def test_a_refused_password_is_tried_once(kind, when, status, tmp_path):
    def admit(login):
        if login and is_changed.is_set():
            tries.append(login)
            return status
        return 200 if login else 401

    is_changed, tries = threading.Event(), []
    with changing_camera(kind, tmp_path, None, admit) as url:
        if when == "later":
            refusal = watch_until_refused(url, is_changed.set)
        else:
            is_changed.set()
            with pytest.raises(Refused) as refusal:
                watch(url, waits_at_start=True)
    assert refusal.type is LoginRefused
    assert "hunter2" not in str(refusal.value)
    # A segment that is forbidden may only have expired, so the playlist is asked for too.
    assert len(tries) == 1 or (kind, when, status, len(tries)) == ("hls", "later", 403, 2)


def test_a_busy_server_that_was_given_no_login_is_tried_again(tmp_path):
    video = record(tmp_path / "a.ts", numbered(20)).read_bytes()
    answers = [(403, {}, []), whole(video)]
    with serve_site(lambda path: answers.pop(0)) as url:
        assert len(watch(url.replace("me:hunter2@", ""), waits_at_start=True)[0]) == 20


def test_a_playlist_may_move_set_a_cookie_and_be_encrypted(tmp_path):
    def respond(path):
        if path == "/a.m3u8":
            return 302, {"Location": "/moved/a.m3u8", "Set-Cookie": "seat=1"}, []
        if request.headers["Cookie"] != "seat=1" or not path.startswith("/moved/"):
            return 404, {}, []
        return whole((tmp_path / path.removeprefix("/moved/")).read_bytes())

    (tmp_path / "a.key").write_bytes(bytes(range(16)))
    (tmp_path / "info").write_text(f"a.key\n{tmp_path / 'a.key'}\n")
    options = {"hls_time": "1", "hls_list_size": "0", "hls_key_info_file": str(tmp_path / "info")}
    with av.open(tmp_path / "a.m3u8", "w", options=options) as output:
        add_track(output, numbered(30), g="10", sc_threshold="0", bf="0")()
    assert "AES-128" in (tmp_path / "a.m3u8").read_text()
    with serve_site(respond) as site:
        assert numbers(watch(f"{site}/a.m3u8")[0]) == list(range(30))
