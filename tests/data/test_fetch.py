"""Downloads, from a loopback server."""

import hashlib
import socket
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from covjax.data import fetch as fetching
from covjax.data.catalogue import DATA_SETS, Bundle, Origin
from covjax.data.fetch import FetchError, default_folder, fetch
from covjax.errors import InputError

CONTENT = b"hello\n"
BLOB = "ce013625030ba8dba906f756967f9e9ca394464a"  # by git hash-object


@pytest.fixture
def server(monkeypatch, tmp_path):
    """Answers with the faults in `server.faults`, one a request, and then with the file."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            http.paths.append(self.path)
            fault = http.faults.pop(0) if http.faults else None
            self.send_response(fault if isinstance(fault, int) else 200)
            self.send_header("Content-Length", str(len(CONTENT)))
            self.end_headers()
            self.wfile.write({"cut": CONTENT[:2], "wrong": CONTENT.upper()}.get(fault, CONTENT))

        def log_message(self, *_):
            pass

    origin = Origin("owner/project", "abc", "MIT", {"data/a.csv": BLOB, "data/b.csv": BLOB})
    monkeypatch.setitem(DATA_SETS, "tiny", (origin,))
    monkeypatch.setattr(fetching, "_WAITS", (0, 0, 0))
    monkeypatch.setenv("no_proxy", "*")
    monkeypatch.setenv("COVJAX_DATA", str(tmp_path))
    with HTTPServer(("127.0.0.1", 0), Handler) as http:
        http.paths, http.faults, http.url = [], [], f"http://127.0.0.1:{http.server_port}"
        threading.Thread(target=http.serve_forever, args=(0.01,), daemon=True).start()
        yield http
        http.shutdown()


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


def test_passing_failures_are_tried_again(server):
    server.faults = [503, "cut", 429]
    assert (fetch("tiny", server=server.url) / "a.csv").read_bytes() == CONTENT


@pytest.mark.parametrize(
    ("faults", "message"), [([404], "404"), (["wrong"], "not saved"), ([500] * 4, "500")]
)
def test_a_failure_keeps_only_whole_files(server, tmp_path, faults, message):
    server.faults = [None, *faults]
    with pytest.raises(FetchError, match=message):
        fetch("tiny", tmp_path, server=server.url)
    assert [path.name for path in (tmp_path / "tiny").iterdir()] == ["a.csv"]
    assert len(server.paths) == 1 + len(faults)


def test_offline(server):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(FetchError, match="are you offline"):
            fetch("tiny", server=f"http://127.0.0.1:{deaf.getsockname()[1]}")


def test_bad_input(server, tmp_path):
    with pytest.raises(InputError, match="did you mean 'england'"):
        fetch("englnd", server=server.url)
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot be made a folder"):
        fetch("tiny", tmp_path / "file", server=server.url)


def test_a_bundle_appears_only_once_it_is_right(server, tmp_path, monkeypatch):
    bundle = Bundle(
        "weeks/all", ("w/1.csv", "w/2.csv"), hashlib.sha256(2 * BLOB.encode()).hexdigest()
    )
    monkeypatch.setitem(DATA_SETS, "tiny", (Origin("owner/project", "abc", "MIT", {}, (bundle,)),))
    server.faults = [None, "wrong"]
    with pytest.raises(FetchError, match="not the published ones"):
        fetch("tiny", server=server.url)
    assert not list(tmp_path.rglob("*.csv"))
    fetch("tiny", server=server.url)
    assert [path.read_bytes() for path in tmp_path.glob("tiny/weeks/all/*")] == [CONTENT] * 2
