from datetime import UTC, datetime, timedelta, timezone

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridmote import InputError
from gridmote.readers.times import read_elapsed, read_times

AFTERNOON = datetime(2020, 7, 22, 14, 30, 5, tzinfo=UTC).timestamp()


def times(*cells, order=None):
    return read_times(cells, range(1, len(cells) + 1), order)


@pytest.mark.parametrize(
    "cell",
    [
        "2020-07-22T14:30:05",
        "2020-07-22 14:30:05.000Z",
        "2020-07-22 10:30:05-04:00",
        "2020-07-22 20:00:05 +0530",
        "2020-07-22 16:30:05 UTC+02",
        "20200722T143005Z",
        "2020/7/22  14:30:05",
        "22/07/2020 14:30:05",
        "7/22/2020 2:30:05 PM",
        "7/22/20, 2:30:05\u202fp.m.",
        "22.07.2020 14:30:05,0",
        "22-Jul-20 14:30:05",
        "22JUL2020 14:30:05",
        "July 22nd, 2020 14:30:05",
        "Wed, 22 Jul 2020 14:30:05 GMT",
        "1595428205",
    ],
)
def test_the_ways_to_write_one_instant(cell):
    assert times(cell) == [AFTERNOON]


@given(
    st.datetimes(datetime(1971, 1, 1), datetime(2068, 1, 1)),
    st.integers(-48, 56),
    st.sampled_from(["%Y-%m-%dT%H:%M:%S.%f%z", "%d %b %y %I:%M:%S.%f %p %z", "%d.%m.%Y %X.%f%z"]),
)
def test_what_python_writes_is_read_back(moment, quarters, form):
    moment = moment.replace(tzinfo=timezone(timedelta(minutes=15 * quarters)))
    assert times(moment.strftime(form)) == pytest.approx([moment.timestamp()], abs=1e-5, rel=0)


def test_times_of_day_numbers_and_a_midnight_with_no_time():
    assert times("12:00:02 AM", "0:01", "25:00:00") == [2, 60, 90_000]
    assert times("0", "0,5", "1.000,5") == [0, 0.5, 1000.5]
    assert read_elapsed(["7/22/2020 23:59:58", "7/23/2020"], [1, 2]) == [0, 2]


def test_the_column_or_the_caller_settles_the_order_of_day_and_month():
    assert times("01/02/2024", "13/02/2024")[0] == times("2024-02-01")[0]
    assert times("01/02/2024", "01/13/2024")[0] == times("2024-01-02")[0]
    assert times("01/02/2024", order="month-first") == times("2024-01-02")
    with pytest.raises(InputError, match=r"line 2: .* the day or the month first"):
        read_elapsed(["01/02/2024 23:59", "02/02/2024 00:00"], [1, 2])


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        (["01/02/2024"], "line 1: .* the day or the month first"),
        (["13/01/2024", "14/01/2024", "01/15/2024"], "line 3: .* not like the rest"),
        (["2023-02-29 10:00"], "is no date"),
        (["2024-01-01 24:01"], "no time of day"),
        (["13:00 pm"], "no time of day"),
        (["10:61"], "no time of day"),
        (["2024-01-01 10:00 EST"], "any zone as -04:00"),
        (["2024-01-01 10:00Z", "2024-01-01 10:01"], "line 2: .* only one has a time zone"),
        (["2024-01-01 10:00", "10:01"], "line 2: .* only one has a date"),
        (["0", "soon"], "line 2: 'soon' is not a finite number"),
        (["soon"], "is no date"),
    ],
)
def test_what_cannot_be_read_is_named_by_its_line(cells, words):
    with pytest.raises(InputError, match=words):
        times(*cells)


@given(st.text("0123456789-/.:, TZ+apmjul²", max_size=24))
def test_any_text_is_a_time_or_an_input_error(cell):
    try:
        assert len(times(cell)) == 1
    except InputError as error:
        assert str(error).startswith("line 1: ")
