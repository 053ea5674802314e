import numpy as np
import pandas as pd
import pytest

import covjax

PEOPLE = {0: 100.0, 20: 100.0}
DAYS = pd.date_range("2020-03-02", periods=14)
MOBILITY = pd.DataFrame(
    {"date": DAYS, "workplaces": [0] * 7 + [-50] * 7, "retail_and_recreation": -100}
)
ATTENDANCE = pd.DataFrame({"date": ["2020-03-09"], "age": "0-19", "attendance": 0.25})
ONES = np.ones((2, 2))


def test_by_hand():
    activities = {"home": ONES, "work": 2 * ONES, "school": 4 * ONES, "library": ONES}
    made = covjax.weekly_contacts(
        activities, PEOPLE, MOBILITY, ATTENDANCE, household_share=[1, 0.25]
    )
    np.testing.assert_allclose(made.usual, 8)
    home, school = np.array([[1, 0.5], [0.5, 0.25]]), np.array([[1, 2], [2, 4]])
    np.testing.assert_allclose(made.matrices, [home + 2 + 4, home + 1 + school])
    assert list(made.weeks) == list(DAYS[::7])


@pytest.mark.parametrize(
    ("activities", "mobility", "cause"),
    [
        ({"work": np.ones((3, 3))}, MOBILITY, "there are 2 bands"),
        ({"wrok": ONES}, MOBILITY, "did you mean 'work'"),
        ({"parks": ONES}, MOBILITY, "parks"),
        (
            {"work": ONES},
            MOBILITY.assign(date=[*DAYS[:7], *DAYS[7:].shift(7)]),
            "week of 2020-03-09",
        ),
    ],
)
def test_bad_input(activities, mobility, cause):
    with pytest.raises(covjax.InputError, match=cause):
        covjax.weekly_contacts(activities, PEOPLE, mobility, ATTENDANCE)


def test_polymod_and_googles_mobility_can_be_given_to_a_study(shared, tmp_path):
    data = shared / "data"
    usual = covjax.load("realtime", data=data, region="london", until="2020-06-19")
    ages = usual.study.ages
    made = covjax.weekly_contacts(
        covjax.contacts_by_location(data / "england/polymod.rda", ages),
        dict(zip(ages, usual.people, strict=True)),
        data / "realtime/google_mobility_uk.csv",
        pd.DataFrame({"date": ["2020-03-23"], "attendance": [0.02]}),
    )
    made.save(tmp_path)
    study = tmp_path / "study.toml"
    contacts, ratios = (str(tmp_path / name) for name in ("contacts.csv", "contact_ratios.csv"))
    study.write_text(
        f"extends = 'realtime'\n[data]\ncontacts = '{contacts}'\ncontact_ratios = '{ratios}'"
    )
    problem = covjax.load(study, data=data, region="london", until="2020-06-19")
    np.testing.assert_allclose(problem.data.contacts * problem.people, made.usual)
    in_lockdown = problem.data.arrays["contact_ratios"].reshape(-1, 8, 8)[2]
    np.testing.assert_allclose(in_lockdown, made.ratios[made.weeks.get_loc("2020-04-06")])
    assert 0.2 < in_lockdown[4, 4] < 0.5

    short = pd.read_csv(ratios).query("week != '2020-04-06'")
    short.to_csv(ratios, index=False)
    with pytest.raises(covjax.InputError, match="2020-04-06"):
        covjax.load(study, data=data, region="london", until="2020-06-19")
