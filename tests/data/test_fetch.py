"""Downloads, from a loopback server."""

import errno
import hashlib
import shutil
import socket
import ssl
import subprocess
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import pytest

from covjax.data.fetching import download
from covjax.data.fetching.catalogue import DATA_SETS, Bundle, Origin
from covjax.data.fetching.fetch import FetchError, default_folder, fetch
from covjax.errors import InputError

CONTENT = b"hello\n"
BLOB = "ce013625030ba8dba906f756967f9e9ca394464a"  # by git hash-object
BUNDLE = Bundle("weeks/all", ("w/1.csv", "w/2.csv"), hashlib.sha256(2 * BLOB.encode()).hexdigest())


class Handler(BaseHTTPRequestHandler):
    """Answers with the server's `faults`, one a request, and then with the file."""

    def do_GET(self):
        self.server.paths.append(self.path)
        self.server.login = self.headers["Proxy-Authorization"]
        fault = self.server.faults.pop(0) if self.server.faults else None
        status, retry_after = fault if isinstance(fault, tuple) else (fault, None)
        self.send_response(status if isinstance(status, int) else 200)
        if retry_after is not None:
            self.send_header("Retry-After", retry_after)
        self.send_header("Content-Length", str(len(CONTENT)))
        self.end_headers()
        self.wfile.write({"cut": CONTENT[:2], "wrong": CONTENT.upper()}.get(fault, CONTENT))

    def log_message(self, *_):
        pass


@pytest.fixture
def waits(monkeypatch):
    """The seconds of each sleep, none of which is taken."""
    asked = []
    monkeypatch.setattr(download, "time", SimpleNamespace(sleep=asked.append, time=time.time))
    noon = SimpleNamespace(time=lambda: 1614600000)  # of 1 March 2021
    monkeypatch.setattr("urllib3.util.retry.time", noon)
    return asked


@pytest.fixture
def server(monkeypatch, tmp_path, waits):
    origin = Origin("owner/project", "abc", "MIT", {"data/a.csv": BLOB, "data/b.csv": BLOB})
    monkeypatch.setitem(DATA_SETS, "tiny", (origin,))
    monkeypatch.setitem(DATA_SETS, "weeks", (origin._replace(files={}, bundles=(BUNDLE,)),))
    monkeypatch.setenv("no_proxy", "*")
    monkeypatch.setenv("COVJAX_DATA", str(tmp_path))
    with HTTPServer(("127.0.0.1", 0), Handler) as http:
        http.paths, http.faults, http.url = [], [], f"http://127.0.0.1:{http.server_port}"
        threading.Thread(target=http.serve_forever, args=(0.01,), daemon=True).start()
        yield http
        http.shutdown()


@pytest.fixture
def deaf():
    """A loopback address that refuses connections."""
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{unheard.getsockname()[1]}"


def test_files_are_fetched_once(server, tmp_path, capsys):
    folder = fetch("tiny", server=server.url)
    assert folder == default_folder("tiny") == tmp_path / "tiny"
    assert {p.name: p.read_bytes() for p in folder.iterdir()} == {
        "a.csv": CONTENT,
        "b.csv": CONTENT,
    }
    assert "Licence: MIT" in capsys.readouterr().out
    (folder / "b.csv").write_text("edited")
    fetch("tiny", tmp_path, server=server.url)
    assert server.paths == ["/owner/project/abc/data/a.csv", "/owner/project/abc/data/b.csv"]
    assert (folder / "b.csv").read_text() == "edited"
    assert "b.csv: kept, but it differs" in capsys.readouterr().out


def test_passing_failures_are_tried_again(server, waits):
    server.faults = [503, "cut", 408]
    assert (fetch("tiny", server=server.url) / "a.csv").read_bytes() == CONTENT
    assert waits == [1, 3, 9]


@pytest.mark.parametrize(
    ("fault", "seconds", "said"),
    [
        ((429, "45"), 45, "45 seconds"),
        ((403, "300"), 300, "5 minutes"),
        ((503, "Mon, 01 Mar 2021 12:01:30 GMT"), 90, "90 seconds"),
        ((503, "Mon, 01 Mar 2021 11:00:00 GMT"), 1, "1 second"),
        ((429, "-5"), 60, "60 seconds"),
        ((429, "soon"), 60, "60 seconds"),
        (429, 60, "60 seconds"),
    ],
)
def test_a_pause_that_is_asked_for_is_said_and_taken(server, waits, capsys, fault, seconds, said):
    server.faults = [fault]
    assert (fetch("tiny", server=server.url) / "a.csv").read_bytes() == CONTENT
    assert waits == [seconds]
    assert f"Trying again in {said}." in capsys.readouterr().out


def test_a_long_pause_is_left_to_the_user_and_nothing_is_asked_for_twice(server, waits):
    server.faults = [None, (429, "1790")]
    with pytest.raises(FetchError, match="Run this again in 30 minutes"):
        fetch("weeks", server=server.url)
    assert not waits
    assert len(list(fetch("weeks", server=server.url).glob("weeks/all/*"))) == 2
    assert [path[-5:] for path in server.paths] == ["1.csv", "2.csv", "2.csv"]


@pytest.mark.parametrize(
    ("faults", "message"),
    [
        ([404], "b.csv answered 404"),
        (["wrong"], "not saved"),
        (["cut"] * 4, "cut short"),
        ([500] * 4, "500"),
        ([429] * 4, "did not say for how long"),
        ([(429, "20")] * 4, "Run this again in 20 seconds"),
    ],
)
def test_a_failure_keeps_only_whole_files(server, tmp_path, faults, message):
    server.faults = [None, *faults]
    with pytest.raises(FetchError, match=message):
        fetch("tiny", tmp_path, server=server.url)
    assert [path.name for path in (tmp_path / "tiny").iterdir()] == ["a.csv"]
    assert len(server.paths) == 1 + len(faults)


@pytest.mark.parametrize(
    ("error", "advice"),
    [
        (socket.gaierror(socket.EAI_AGAIN, "No name service"), "offline"),
        (OSError(errno.ENETUNREACH, "No network"), "offline"),
        (TimeoutError("timed out"), "firewall"),
    ],
)
def test_why_there_is_no_connection_is_named(server, monkeypatch, error, advice):
    def fail(*_):
        raise error

    monkeypatch.setattr(socket, "getaddrinfo", fail)
    with pytest.raises(FetchError, match=f"{error.args[-1]}.*{advice}"):
        fetch("tiny", server=server.url)


def test_a_refusal_is_not_called_offline(server, deaf):
    with pytest.raises(FetchError, match=r"refused.*may be down"):
        fetch("tiny", server=f"http://{deaf}")


def test_a_proxy_is_blamed_without_showing_its_password(server, deaf, monkeypatch, capsys):
    monkeypatch.setenv("no_proxy", "")
    monkeypatch.setenv("http_proxy", f"http://me:secret@{deaf}")
    with pytest.raises(FetchError, match=r"through your proxy.*http_proxy") as raised:
        fetch("tiny", server=server.url)
    assert "secret" not in str(raised.value) + capsys.readouterr().out


def test_a_proxy_is_used_with_its_login(server, deaf, monkeypatch):
    monkeypatch.setenv("no_proxy", "")
    monkeypatch.setenv("http_proxy", server.url.replace("//", "//me:a%40b@"))
    assert (fetch("tiny", server=f"http://{deaf}") / "a.csv").read_bytes() == CONTENT
    assert server.paths[0].startswith(f"http://{deaf}/")
    assert server.login == "Basic bWU6YUBi"  # me:a@b


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl to make a certificate")
def test_an_untrusted_certificate_is_named_and_the_advice_works(
    server, waits, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    command = (
        "openssl req -x509 -newkey rsa:2048 -nodes -keyout key.pem -out own.pem "
        "-subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    )
    subprocess.run(command.split(), check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain("own.pem", "key.pem")
    server.socket = context.wrap_socket(server.socket, server_side=True)
    url = server.url.replace("http", "https")

    with pytest.raises(
        FetchError, match=r"certificate .* not trusted \(self.signed.*SSL_CERT_FILE"
    ):
        fetch("tiny", server=url)
    assert not waits
    monkeypatch.setenv("SSL_CERT_FILE", "own.pem")
    assert (fetch("tiny", server=url) / "a.csv").read_bytes() == CONTENT


def test_bad_input(server, tmp_path):
    with pytest.raises(InputError, match="did you mean 'england'"):
        fetch("englnd", server=server.url)
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot be made a folder"):
        fetch("tiny", tmp_path / "file", server=server.url)


def test_a_bundle_appears_only_once_it_is_right(server, tmp_path):
    server.faults = [None, "wrong"]
    with pytest.raises(FetchError, match="not the published ones"):
        fetch("weeks", server=server.url)
    assert not list(tmp_path.rglob("*.csv"))
    folder = fetch("weeks", server=server.url)
    assert [path.read_bytes() for path in folder.glob("weeks/all/*")] == [CONTENT] * 2
