"""Bad observations are refused with the file, the row and the value."""

import datetime

import pytest

from covjax.data import limits
from covjax.data.parameters import read_parameters
from covjax.data.series.observations import read_observations
from covjax.errors import InputError

HEADER = "date,stream,age,count,total\n"
WEEKLY = [f"2021-03-{day:02},deaths,all,70," for day in (7, 14, 21)]


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "o.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_observations(path, streams=["deaths", "tests"], flows=["deaths"], **options)

    return read


def test_several_problems_at_once(read):
    rows = {
        "2021-03-01,deaths,all,-3,": "row 2: count '-3' is negative",
        "2021-03-02,deaths,all,2.5,": "row 3: count '2.5' is not a whole number",
        "2021-03-03,tests,all,11,10": "row 4: count 11 is above its total 10",
        "2021-03-04,deaths,all,1,": "row 5: deaths, all on 2021-03-04 has different values",
        "2021-03-04,deaths,all,2,": "row 6: deaths, all on 2021-03-04 has different values",
        "2021-03-05,daeths,all,2,": "row 7: unknown stream 'daeths'; did you mean 'deaths'?",
        "2021-02-30,deaths,all,2,": "row 8: date '2021-02-30' is not a date",
        "2021-03-06 14:00,deaths,all,2,": "row 9: date '2021-03-06 14:00' is not a date",
        "2021-03-07,deaths,old,2,": "row 10: age 'old' is not an age band",
        "2021-03-08,deaths,05-Sep,2,": "row 11: age '05-Sep' is a date, not an age band",
        "2021-03-09,deaths,all,>5,": "row 12: count '>5' is not a number",
        "2021-03-10,tests,all,1,234,5000": "row 13: more cells than the header's 5",
    }
    with pytest.raises(InputError) as error:
        read(HEADER + "\n".join(rows))
    assert [text for text in rows.values() if f"o.csv, {text}" not in str(error.value)] == []


def test_many_of_one_kind_are_counted(read):
    with pytest.raises(InputError, match=r"row 6: .* \(and 15 more like it\)$"):
        read(HEADER + "".join(f"2021-03-{day:02},deaths,all,-1,\n" for day in range(1, 21)))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "o.csv: it is empty"),
        (b"\x89PNG\0\1\x81", "not a table"),
        (b"PK\3\4 cut short", "not a readable xlsx"),
        ("date,stream,count\n2021-03-01,décès,1\n".encode() + b"\xff", "row 3: the byte 0xff"),
        ("date,stream,cuont\n", "no column 'count'; did you mean 'cuont'"),
        ("date,stream,count,Count\n", "two columns called 'count'"),
        ("date,stream,count,totl\n", "unknown column 'totl'; did you mean 'total'"),
        ("date,deats 80+\n2021-03-01,4", "unknown stream 'deats 80\\+'; did you mean 'deaths'"),
        ("date,deaths 80+,deaths total\n2021-03-01,4,4", "is the number tested for a column"),
        ("date,deaths,region\n2021-03-01,4,a\n2021-03-01,4,b", "several regions"),
        (HEADER + '2021-03-01,deaths,all,1,"\n2021-03-02,deaths,all,1,\n', "row 2: a quotation"),
        (HEADER + "2021-03-01,deaths,80+,1,\n2021-03-01,deaths,,1,", "row 3: age is empty"),
        (HEADER + "13/03/2021,deaths,all,1,\n03/14/2021,deaths,all,1,", "row 3: date '03/14"),
        (HEADER + "2021-03-01,deaths,all,1,\n1901-03-02,deaths,all,1,", "limit of 36,600 days"),
        (HEADER + "2021-03-01,deaths,all,1e30,", "over the limit"),
        ("date,deaths,days\n2021-03-01,4,0", "days '0' is not from 1"),
        ("date,deaths,days\n2021-03-01,4,7\n2021-03-02,4,7", "row 3: deaths, all covers 7 days"),
    ],
)
def test_refusals(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_dates_in_doubt_need_the_setting(read):
    content = "date,deaths\n01/02/2021,4\n"
    with pytest.raises(InputError, match=r"row 2: '01/02/2021' could be .* date_order"):
        read(content)
    assert read(content, date_order="day-first")["date"][0].date() == datetime.date(2021, 2, 1)
    assert read(content, date_order="month-first")["date"][0].date() == datetime.date(2021, 1, 2)


def test_numbers_in_doubt_need_the_setting(read):
    content = "date\tdeaths\n2021-02-01\t1.234\n"
    with pytest.raises(InputError, match=r"row 2: deaths '1.234' could be .* decimal"):
        read(content)
    assert read(content, decimal=",")["count"][0] == 1234


def test_a_weekly_flow_needs_days(read):
    with pytest.raises(InputError, match="row 2: deaths, all is reported every 7 days"):
        read(HEADER + "\n".join(WEEKLY))
    for days in (1, 7):
        stated = "date,stream,age,count,days\n" + "".join(f"{row}{days}\n" for row in WEEKLY)
        assert read(stated)["days"].tolist() == [days] * 3
    assert len(read(HEADER + "\n".join(WEEKLY).replace("deaths", "tests"))) == 3


def test_what_was_not_observed_is_never_a_zero(read):
    frame = read(
        HEADER + "2021-03-01,deaths,all,0,\n2021-03-02,deaths,all,NA,\n2021-03-04,deaths,all,2,\n"
        "2021-03-04,deaths,all,2,\n2021-03-05,tests,all,0,0\n"
    )
    assert list(zip(frame["date"].dt.day, frame["count"], strict=True)) == [(1, 0), (4, 2)]


@pytest.mark.parametrize("limit", ["FILE_BYTES", "ROWS", "COLUMNS", "CELLS", "BANDS"])
def test_limits(read, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 2)
    with pytest.raises(InputError, match="over the limit of 2 "):
        read(HEADER + "".join(f"2021-03-01,deaths,{age},1,\n" for age in ("0-4", "5-9", "10+")))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("name,value\na,1\na,2", "row 3: name 'a' is given different values"),
        ("name,value\na,inf", "row 2: value 'inf' is not a number"),
        ("name,value\na,", "row 2: value is empty"),
        ("name,value\na,0,5", "row 2: more cells"),
        (None, "p.csv: no such file"),
    ],
)
def test_bad_parameters(tmp_path, content, message):
    if content:
        (tmp_path / "p.csv").write_text(content)
    with pytest.raises(InputError, match=message):
        read_parameters(tmp_path / "p.csv")
