"""However a table was saved, it reads as the clean file does."""

import csv
import datetime
import io

import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from covjax.data.output import escape, unescape, write_csv
from covjax.data.parameters import read_parameters, write_parameters
from covjax.data.series.observations import read_observations, write_observations
from covjax.data.tables.ages import Band, parse_band
from covjax.errors import InputError

STREAMS = ["admissions", "décès", "tests"]
HEADER = ["date", "stream", "age", "count", "total"]
ROWS = [
    (datetime.date(2021, 3, 4), "admissions", "15-24", 0, None),
    (datetime.date(2021, 3, 4), "admissions", "80+", 1234, None),
    (datetime.date(2021, 3, 13), "décès", "all", 15, None),
    (datetime.date(2021, 4, 2), "tests", "15-24", 2000, 1200300),
]
FORMS = {
    "encoding": ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"],
    "delimiter": [",", ";", "\t"],
    "newline": ["\n", "\r\n", "\r"],
    "number": [
        str,
        "{:,}".format,
        "{:.1f}".format,
        lambda n: f"{n:,}".replace(",", " "),
        lambda n: f"{n:,}".replace(",", "\u00a0"),
        lambda n: f"{n:,.2f}".translate(str.maketrans(",.", ".,")),
    ],
    "date": [
        *("%Y-%m-%d", "%d/%m/%Y", "%d.%m.%y", "%m/%d/%Y", "%Y/%m/%d", "%Y%m%d", "%d %B %Y"),
        *("%d-%b-%y", "%b %d, %Y", "%A, %d %B %Y", "%Y-%m-%d 00:00:00", "%Y-%m-%dT00:00:00Z"),
        "%d/%m/%Y 00:00",
    ],
    "age": [("-", "+"), ("–", "+"), ("_", "_plus"), (" to ", " plus")],
    "case": [str, str.upper, str.title, lambda text: f"  {text} "],
    "missing": ["", "NA"],
    "title": ["", "Surveillance, by date; provisional"],
    "footnote": ["", "Source: the ministry"],
    "empty_rows": [False, True],
    "row_names": [None, "write.csv", "write.table"],
    "quoting": [csv.QUOTE_MINIMAL, csv.QUOTE_ALL],
    "columns": [[0, 1, 2, 3, 4], [4, 3, 1, 0, 2]],
    "reverse": [False, True],
}
CLEAN = {name: choices[0] for name, choices in FORMS.items()}


def saved(rows, form):
    lines = [[form["case"](name) for name in HEADER]]
    for date, stream, age, count, total in rows[:: -1 if form["reverse"] else 1]:
        age = age.replace("-", form["age"][0]).replace("+", form["age"][1])
        total = form["missing"] if total is None else form["number"](total)
        names = [form["case"](stream), form["case"](age)]
        lines.append([date.strftime(form["date"]), *names, form["number"](count), total])
    lines = [[line[i] for i in form["columns"]] for line in lines]
    if form["row_names"]:
        corner = [""] if form["row_names"] == "write.csv" else []
        lines = [corner + lines[0], *([str(n), *line] for n, line in enumerate(lines[1:], 1))]
    if form["empty_rows"]:
        lines = [[], *lines[:2], [""] * 5, *lines[2:], []]
    text = io.StringIO()
    options = {name: form[name] for name in ("delimiter", "quoting")}
    writer = csv.writer(text, lineterminator=form["newline"], **options)
    writer.writerows([[form["title"]]] * bool(form["title"]) + lines)
    writer.writerows([[form["footnote"]]] * bool(form["footnote"]))
    return text.getvalue().encode(form["encoding"])


def read(source, **options):
    frame = read_observations(source, streams=STREAMS, **options)
    return {
        (row.date.date(), row.stream, row.age, row[3], None if pd.isna(row.total) else row.total)
        for row in frame.itertuples(index=False)
    }


@pytest.mark.parametrize(
    ("name", "choice"), [(name, i) for name, forms in FORMS.items() for i in range(1, len(forms))]
)
def test_each_form(tmp_path, name, choice):
    (tmp_path / "o.csv").write_bytes(saved(ROWS, CLEAN | {name: FORMS[name][choice]}))
    assert read(tmp_path / "o.csv") == set(ROWS)


@settings(max_examples=30, derandomize=True, deadline=None, database=None)
@given(
    form=st.fixed_dictionaries({name: st.sampled_from(forms) for name, forms in FORMS.items()}),
    counts=st.dictionaries(
        st.dates(datetime.date(2021, 5, 1), datetime.date(2024, 1, 1)),
        st.integers(0, 10**8),
        max_size=6,
    ),
)
def test_forms_combined(tmp_path_factory, form, counts):
    rows = ROWS + [(date, "admissions", "0-9", count, None) for date, count in counts.items()]
    path = tmp_path_factory.getbasetemp() / "combined.csv"
    path.write_bytes(saved(rows, form))
    assert read(path) == set(rows)


@settings(max_examples=30, derandomize=True, deadline=None, database=None)
@given(start=st.integers(0, 160), length=st.integers(0, 20), noise=st.binary(max_size=6))
def test_damage_is_read_or_refused_but_never_crashes(tmp_path_factory, start, length, noise):
    content = saved(ROWS, CLEAN)
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    path.write_bytes(content[:start] + noise + content[start + length :])
    try:
        assert all(row[3] >= 0 for row in read(path))
    except InputError as error:
        assert "damaged.csv" in str(error)


def test_workbook_with_a_title_and_a_sheet_of_notes(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("Data")
    for row in [["Surveillance"], [], HEADER, *ROWS]:
        sheet.append(row)
    book.save(tmp_path / "o.xlsx")
    assert read(tmp_path / "o.xlsx") == set(ROWS)
    places = read_observations(tmp_path / "o.xlsx")["place"]
    assert places[0] == "o.xlsx, sheet 'Data', row 4"
    book.copy_worksheet(sheet)
    book.save(tmp_path / "o.xlsx")
    with pytest.raises(InputError, match="could both be the table"):
        read(tmp_path / "o.xlsx")


def test_data_frame():
    frame = pd.DataFrame(ROWS, columns=HEADER)
    assert read(frame) == set(ROWS)
    assert read(frame.astype({"date": "datetime64[s]"}).set_index("date").convert_dtypes()) == set(
        ROWS
    )
    assert read(read_observations(frame)) == set(ROWS)


def test_wide_table(tmp_path):
    (tmp_path / "o.csv").write_text(
        "Date;Admissions 15–24;admissions_80_plus;Décès;tests 15 to 24;tests 15-24 total;Notes\n"
        "4/3/2021;0;1.234;;;;\n13/3/2021;;;15;;;late\n2/4/2021;;;NA;2.000;1.200.300;\n",
        encoding="utf-8",
    )
    assert read(tmp_path / "o.csv") == set(ROWS)


def test_only_the_region_and_the_period_are_read():
    rows = pd.DataFrame(ROWS, columns=HEADER)
    frame = pd.concat([rows.assign(region="North West"), rows.assign(region="South", count=7)])
    assert read(frame, region="north_west", until=ROWS[2][0]) == set(ROWS[:3])


def test_written_observations_read_back(tmp_path):
    frame = read_observations(pd.DataFrame(ROWS, columns=HEADER))
    write_observations(frame, tmp_path / "o.csv")
    assert (tmp_path / "o.csv").read_bytes() == saved(ROWS, CLEAN)
    write_observations(frame.assign(days=[1, 7, 1, 1]), tmp_path / "o.csv")
    assert read_observations(tmp_path / "o.csv")["days"].tolist() == [1, 7, 1, 1]


@settings(max_examples=30, derandomize=True, deadline=None, database=None)
@given(st.lists(st.floats(allow_nan=False, allow_infinity=False) | st.just(1.234), max_size=4))
def test_parameters_read_back_exactly(tmp_path_factory, numbers):
    values = dict(zip(["beta1", "=p", "p_H", "p_h"], numbers, strict=False))
    path = tmp_path_factory.getbasetemp() / "parameters.csv"
    write_parameters(values, path)
    assert read_parameters(path) == values


def test_decimal_commas(tmp_path):
    (tmp_path / "p.csv").write_text("name;value\na;0,5\nb;1,234\nc;1.234\nd;1,5E-3\n")
    assert read_parameters(tmp_path / "p.csv") == {"a": 0.5, "b": 1.234, "c": 1234, "d": 0.0015}


@pytest.mark.parametrize(
    ("text", "band"),
    [
        ("[15,25)", Band(15, 24)),
        ("Aged 15 - 24 years", Band(15, 24)),
        ("80 and over", Band(80, None)),
        ("<5", Band(0, 4)),
        ("0+", Band(0, None)),
    ],
)
def test_bands(text, band):
    assert parse_band(text) == band == parse_band(band.label)


@pytest.mark.parametrize("text", ["", "15", "24-15", "200+", "<0", "young"])
def test_what_is_not_a_band(text):
    with pytest.raises(InputError, match="not an age band"):
        parse_band(text)


def test_text_cannot_become_a_formula(tmp_path):
    names = ["=1+1", "+A1", "-A1", "@SUM(A1)", " =A1", "80+"]
    write_csv(pd.DataFrame({"=name": pd.Categorical(names), "value": -1.5}), tmp_path / "o.csv")
    assert (tmp_path / "o.csv").read_text().splitlines() == [
        "'=name,value",
        *(f"'{name},-1.5" for name in names[:-1]),
        "80+,-1.5",
    ]


@settings(derandomize=True, database=None)
@given(st.text("'=+-@ \ta1", max_size=5))
def test_escaping_is_undone(text):
    assert unescape(escape(text)) == text


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (tmp_path / "o.csv").write_text("old")
    with pytest.raises(UnicodeError):
        write_csv(pd.DataFrame({"a": ["\ud800"]}, dtype=object), tmp_path / "o.csv")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
