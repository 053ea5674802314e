"""Downloading the public inputs of the built-in studies, from pinned commits."""

import hashlib
import os
import shutil
from collections.abc import Callable
from pathlib import Path
from urllib.parse import quote

import platformdirs

from covjax.data.fetching.catalogue import DATA_SETS, Bundle, Origin
from covjax.data.fetching.download import FetchError, download
from covjax.data.output import replacing
from covjax.errors import InputError, unknown

SERVER = "https://raw.githubusercontent.com"

_DIFFERS = "kept, but it differs from what was published; delete it to fetch that"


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

    A file that is already there is never replaced. `progress` gets a line for each file, licence
    and wait. `server` may be a mirror with the same paths.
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
            outcome = _obtain(target, _url(server, origin, path), blob, progress)
            progress(f"  {target.name}: {outcome}")
        for bundle in origin.bundles:
            outcome = _obtain_bundle(folder, bundle, server, origin, progress)
            progress(f"  {bundle.folder}: {outcome}")
    return folder


def blob_hash(content: bytes) -> str:
    """Git's hash of a file's content, as `git hash-object` prints it."""
    return hashlib.sha1(b"blob %d\0" % len(content) + content, usedforsecurity=False).hexdigest()


def _url(server: str, origin: Origin, path: str) -> str:
    return f"{server.rstrip('/')}/{origin.repository}/{origin.commit}/{quote(path)}"


def _obtain_bundle(
    folder: Path, bundle: Bundle, server: str, origin: Origin, progress: Callable[[str], object]
) -> str:
    """The files gather in a hidden folder, which takes its name once their digest is right."""
    target = folder / bundle.folder
    unchecked = target.with_name(f".{target.name}.unchecked")

    def is_published(where: Path) -> bool:
        paths = [where / Path(path).name for path in bundle.paths]
        blobs = "".join(blob_hash(path.read_bytes()) for path in paths if path.is_file())
        return hashlib.sha256(blobs.encode()).hexdigest() == bundle.digest

    if target.exists():
        return "already here" if is_published(target) else _DIFFERS
    missing = [path for path in bundle.paths if not (unchecked / Path(path).name).exists()]
    progress(f"  {bundle.folder}: {len(missing)} of {len(bundle.paths)} files to fetch")
    for path in missing:
        _obtain(unchecked / Path(path).name, _url(server, origin, path), None, progress)
    if not is_published(unchecked):
        shutil.rmtree(unchecked)
        raise FetchError(f"the files for {target} are not the published ones, so were not saved")
    unchecked.rename(target)
    return f"fetched {len(bundle.paths)} files"


def _obtain(target: Path, url: str, blob: str | None, progress: Callable[[str], object]) -> str:
    """See that `target` exists, and say what was done."""
    try:
        if target.exists():
            if blob_hash(target.read_bytes()) == blob:
                return "already here"
            return _DIFFERS
        content = download(url, progress)
        if blob is not None and (found := blob_hash(content)) != blob:
            raise FetchError(f"{url} has the hash {found}, not {blob}, so it was not saved")
        with replacing(target) as temporary:
            temporary.write_bytes(content)
    except FetchError:
        raise
    except OSError as error:
        raise FetchError(f"{target}: {error.strerror}") from None
    return f"fetched {len(content):,} bytes"
