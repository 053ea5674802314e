from dataclasses import replace

import numpy as np
import pytest

import covjax
from covjax.data.region import RegionData


def test_empty_and_missing_values_are_no_change_once_saved(tiny_problem, tmp_path):
    gaps = {"gaps": np.array([1, np.nan])}
    data = replace(tiny_problem.data, contacts=np.zeros((0, 0)), arrays=gaps)
    data.save(tmp_path)
    opened = RegionData.open(tmp_path)
    assert opened.differences(data) == []
    assert opened.differences(tiny_problem.data) == ["contacts", "gaps"]


@pytest.mark.long
@pytest.mark.parametrize("study", ["severity", "vaccine-delay", "household", "realtime"])
def test_every_built_in_study_can_be_resumed_on_its_saved_data(shared, tmp_path, study):
    data = covjax.load(study, data=shared / "data", region="london").data
    data.save(tmp_path)
    assert RegionData.open(tmp_path).differences(data) == []
