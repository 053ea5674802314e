"""Downloading the public inputs of the built-in studies, from pinned commits."""

import hashlib
import os
import shutil
import socket
import time
import urllib.error
import urllib.request
from collections.abc import Callable
from http import HTTPStatus
from http.client import HTTPException, IncompleteRead
from pathlib import Path
from urllib.parse import quote, urlsplit

import platformdirs

from covjax.data import limits
from covjax.data.catalogue import DATA_SETS, Bundle, Origin
from covjax.data.output import replacing
from covjax.errors import InputError, unknown

SERVER = "https://raw.githubusercontent.com"

_WAITS = (1.0, 3.0, 9.0)  # seconds before each further try
_TIMEOUT = 30.0
_DIFFERS = "kept, but it differs from what was published; delete it to fetch that"
_PASSING = (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS)


class FetchError(OSError):
    """A download failed, through no fault in the input."""


def default_folder(name: str = "england") -> Path:
    """Where a data set is fetched to: a subfolder of `COVJAX_DATA`, or of the user's data."""
    return Path(os.environ.get("COVJAX_DATA") or platformdirs.user_data_path("covjax")) / name


def fetch(
    name: str = "england",
    folder: Path | str | None = None,
    *,
    progress: Callable[[str], object] = print,
    server: str = SERVER,
) -> Path:
    """Download the files of a data set into the subfolder `name` of `folder`, and return it.

    A file that is already there is never replaced. `progress` gets a line for each file and
    each licence. `server` may be a mirror with the same paths.
    """
    if name not in DATA_SETS:
        raise InputError(unknown("data set", name, DATA_SETS))
    folder = default_folder(name) if folder is None else Path(folder) / name
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be made a folder: {error.strerror}") from None
    for origin in DATA_SETS[name]:
        progress(f"From {origin.repository}. Licence: {origin.licence}")
        for path, blob in origin.files.items():
            target = folder / Path(path).name
            progress(f"  {target.name}: {_obtain(target, _url(server, origin, path), blob)}")
        for bundle in origin.bundles:
            progress(f"  {bundle.folder}: {_obtain_bundle(folder, bundle, server, origin)}")
    return folder


def blob_hash(content: bytes) -> str:
    """Git's hash of a file's content, as `git hash-object` prints it."""
    return hashlib.sha1(b"blob %d\0" % len(content) + content, usedforsecurity=False).hexdigest()


def _url(server: str, origin: Origin, path: str) -> str:
    return f"{server.rstrip('/')}/{origin.repository}/{origin.commit}/{quote(path)}"


def _obtain_bundle(folder: Path, bundle: Bundle, server: str, origin: Origin) -> str:
    """The files gather in a hidden folder, which takes its name once their digest is right."""
    target = folder / bundle.folder
    unchecked = target.with_name(f".{target.name}.unchecked")

    def is_published(where: Path) -> bool:
        paths = [where / Path(path).name for path in bundle.paths]
        blobs = "".join(blob_hash(path.read_bytes()) for path in paths if path.is_file())
        return hashlib.sha256(blobs.encode()).hexdigest() == bundle.digest

    if target.exists():
        return "already here" if is_published(target) else _DIFFERS
    for path in bundle.paths:
        _obtain(unchecked / Path(path).name, _url(server, origin, path), None)
    if not is_published(unchecked):
        shutil.rmtree(unchecked)
        raise FetchError(f"the files for {target} are not the published ones, so were not saved")
    unchecked.rename(target)
    return f"fetched {len(bundle.paths)} files"


def _obtain(target: Path, url: str, blob: str | None) -> str:
    """See that `target` exists, and say what was done."""
    try:
        if target.exists():
            if blob_hash(target.read_bytes()) == blob:
                return "already here"
            return _DIFFERS
        content = _download(url)
        if blob is not None and (found := blob_hash(content)) != blob:
            raise FetchError(f"{url} has the hash {found}, not {blob}, so it was not saved")
        with replacing(target) as temporary:
            temporary.write_bytes(content)
    except FetchError:
        raise
    except OSError as error:
        raise FetchError(f"{target}: {error.strerror}") from None
    return f"fetched {len(content):,} bytes"


def _download(url: str) -> bytes:
    for wait in (*_WAITS, None):
        try:
            return _get(url)
        except urllib.error.HTTPError as error:
            error.close()
            cause = f"{url} answered {error.code} {error.reason}."
            if error.code < HTTPStatus.INTERNAL_SERVER_ERROR and error.code not in _PASSING:
                raise FetchError(cause) from None
        except urllib.error.URLError as error:
            cause = f"cannot reach {urlsplit(url).netloc} ({error.reason}); are you offline?"
            if isinstance(error.reason, socket.gaierror) and wait != _WAITS[0]:
                break  # with no name service, waiting longer seldom helps
        except (OSError, HTTPException) as error:
            cause = f"the download of {url} broke off ({error!r})."
        if wait is not None:
            time.sleep(wait)
    raise FetchError(f"{cause} Files fetched so far are kept: run it again to carry on.")


def _get(url: str) -> bytes:
    with urllib.request.urlopen(url, timeout=_TIMEOUT) as response:
        content = response.read(limits.FILE_BYTES)
        # A read with a limit does not notice that the body was cut short.
        if response.length and len(content) < limits.FILE_BYTES:
            raise IncompleteRead(content, response.length)
    return content
