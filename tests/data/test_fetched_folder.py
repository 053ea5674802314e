"""What `covjax data fetch` leaves, in its published forms, serves every study."""

import hashlib
from pathlib import Path

import pandas as pd
import pytest

import covjax
from covjax.data.fetching.catalogue import DATA_SETS
from covjax.data.fetching.fetch import blob_hash

HEADER = '"[0,1)","[1,5)","[5,15)","[15,25)","[25,45)","[45,65)","[65,75)","[75,+)"'


@pytest.fixture(scope="module")
def fetched(shared, tmp_path_factory):
    folder = tmp_path_factory.mktemp("fetched")
    for name, origins in DATA_SETS.items():
        (folder / name).mkdir()
        for file in (Path(path).name for origin in origins for path in origin.files):
            (folder / name / file).symlink_to(shared / "data" / name / file)
    (folder / "realtime/contact_ratios/england").mkdir(parents=True)
    stacked = pd.read_csv(shared / "data/realtime/contact_ratios/england.csv", dtype=str)
    for week, rows in stacked.groupby("week"):
        lines = [HEADER, *map(",".join, rows.to_numpy()[:, 2:])]
        path = folder / f"realtime/contact_ratios/england/England{week}all.csv"
        path.write_text("\n".join(lines) + "\n")
    return folder


@pytest.mark.slow
@pytest.mark.parametrize("study", ["severity", "vaccine-delay", "household", "realtime"])
def test_a_study_finds_the_same_data_there(shared, fetched, monkeypatch, study):
    monkeypatch.setenv("COVJAX_DATA", str(fetched))
    found = covjax.load(study, region="london").data
    assert found.differences(covjax.load(study, data=shared / "data", region="london").data) == []


def test_the_weekly_matrices_digest_is_that_of_the_published_files(shared):
    [bundle] = DATA_SETS["realtime"][0].bundles
    blobs = pd.read_csv(shared / "data/realtime/contact_ratios_blobs.csv", index_col="source_file")
    joined = "".join(blobs.loc[[Path(path).name for path in bundle.paths], "git_blob"])
    assert hashlib.sha256(joined.encode()).hexdigest() == bundle.digest


@pytest.mark.parametrize("name", ["warwick", "realtime"])
def test_the_hashes_are_those_of_the_files(fetched, name):
    for origin in DATA_SETS[name]:
        for path, blob in origin.files.items():
            assert blob_hash((fetched / name / Path(path).name).read_bytes()) == blob
