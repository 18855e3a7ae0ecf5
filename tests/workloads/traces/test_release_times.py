import pytest

from controller.errors import InputError


def table(*releases):
    return "src\tdst\tsize\trelease\n" + "".join(f"a\tb\t1\t{release}\n" for release in releases)


@pytest.mark.parametrize(
    ("earliest", "later"),
    [
        ("1706781600", "1707904800.1"),
        ("1706781600000", "1707904800100"),
        ("1706781600000000", "1707904800100000"),
        ("1706781600000000000", "1707904800100000000"),
        ("2024-02-01T10:00:00Z", "2024-02-14T15:30:00.1+05:30"),
        ("2024-02-01 05:00-0500", "2024/02/14 10:00:00,1 UTC"),
        ("01/02/2024 10:00", "14/02/2024 10:00:00.1"),
        ("2/1/24 10:00 AM", "2/14/24 12:00:00.1 PM +02"),
        ("01.02.2024 10:00", "14.02.2024 10:00:00,1"),
        ("Thu, 1 Feb 2024 10:00:00 GMT", "February 14, 2024 10:00:00.1"),
        ("01/Feb/2024:10:00:00 +0000", "1707904800.1"),
        ("20240201T100000Z", "20240214100000.1"),
        ("Thu Feb  1 10:00:00 2024", "Wed Feb 14 10:00:00.1 UTC 2024"),
    ],
)
def test_the_earliest_moment_is_time_zero(read, earliest, later):
    trace = read(table(earliest, later))
    assert [row.release for row in trace.rows] == [0, 13 * 86400 + 0.1]
    assert "2024-02-01 10:00:00 UTC, is time zero" in trace.notices[0]


def test_plain_seconds_are_kept(read):
    trace = read(table("7.5", "3"))
    assert ([row.release for row in trace.rows], trace.notices) == ([3, 7.5], [])


def test_date_and_time_in_two_columns(read):
    trace = read("date,time,src,dst,size\n2024-02-02,00:00:01,a,b,1\n2024-02-01,23:59:00,a,b,1\n")
    assert [row.release for row in trace.rows] == [0, 61]


def test_numbers_that_may_be_a_spreadsheets_dates_need_the_flag(read):
    serials = table("45323.25", "45323.5")
    with pytest.raises(InputError, match="--time-unit excel or --time-unit s"):
        read(serials)
    assert read(serials, time_unit="s").rows[1].release == 45323.5
    assert read(serials, time_unit="excel").rows[1].release == 6 * 3600


def test_an_ambiguous_date_needs_the_flag(read):
    dates = table("01/02/2024", "01/03/2024")
    with pytest.raises(InputError, match=r"line 2.*--date-order"):
        read(dates)
    assert read(dates, date_order="mdy").rows[1].release == 86400
    assert read(dates, date_order="dmy").rows[1].release == 29 * 86400


@pytest.mark.parametrize(
    ("releases", "message"),
    [
        (("1706781600", "0"), "lines 3 and 2: .* mixes"),
        (("2024-02-01", "5"), "mixes"),
        (("1706781600", "1706781600000"), "mixes"),
        (("2024-02-30",), "not a date"),
        (("13/01/2024", "01/13/2024"), "line 3.*not a date"),
        (("2024-02-01 10:00 CET",), "time zone"),
    ],
)
def test_releases_that_disagree_are_refused(read, releases, message):
    with pytest.raises(InputError, match=message):
        read(table(*releases))


@pytest.mark.parametrize(
    ("cells", "seconds", "said"),
    [
        (("20250228", "20250301"), 86400, "dates spelled YYYYMMDD"),
        (("202502282350", "202503010010"), 1200, "dates spelled YYYYMMDDhhmm"),
        (("28022025", "01032025"), 86400, "dates spelled DDMMYYYY"),
        (("45700.3333333333", "45701.3333449074"), 86401, "a spreadsheet's day numbers"),
        (("14:30:00", "14:31:10"), 70, "times of day"),
        (("11:59 PM", "12:01 AM"), 120, "times of day"),
    ],
)
def test_dates_that_look_like_numbers_and_times_of_day(read, cells, seconds, said):
    trace = read("src,dst,size,release\n" + "".join(f"a,b,1,{cell}\n" for cell in cells))
    assert trace.release.tolist() == [0, seconds]
    assert f"releases as {said})" in trace.summary


def test_the_time_unit_keeps_numbers_that_look_like_dates(read):
    trace = read("src,dst,size,release\na,b,1,20250228\na,b,1,20250301\n", time_unit="s")
    assert trace.release.tolist() == [20250228, 20250301]


def test_a_date_in_a_dropped_row_has_no_say(read):
    assert read("src,dst,size,release\na,a,1,2024-03-01\na,b,1,\n").release.tolist() == [0]
