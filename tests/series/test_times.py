"""Each way to write a time, against instants that are worked out by hand or with zoneinfo."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from cascade_sim.errors import CaseWarning, InputError
from cascade_sim.formats.series import SeriesFiles

OSLO = ZoneInfo("Europe/Oslo")
HOUR = timedelta(hours=1)


def hours(first, count, step=HOUR):
    start = datetime.fromisoformat(first).replace(tzinfo=OSLO).astimezone(UTC)
    return [(start + number * step).astimezone(OSLO) for number in range(count)]


def in_utc(times):
    return [f"{time.astimezone(UTC):%Y-%m-%d %H:%M}" for time in times]


def table(header, pattern, times, step=HOUR):
    """`t` is a row's start, `e` its end, `u` its start in UTC, and `n` its number in the day."""
    lines = [f"{header};value"]
    for value, time in enumerate(times):
        universal = time.astimezone(UTC)
        number = (universal - time.replace(hour=0, minute=0, fold=0).astimezone(UTC)) // step
        end = (universal + step).astimezone(OSLO)
        names = {"t": time, "e": end, "u": universal, "n": number, "n1": number + 1, "h1": time.hour + 1}
        names["serial"] = (universal - datetime(1899, 12, 30, tzinfo=UTC)) / timedelta(days=1)
        names["local_serial"] = names["serial"] + time.utcoffset() / timedelta(days=1)
        lines.append(f"{pattern.format(**names, unix=int(time.timestamp()))};{value}")
    return "\n".join(lines) + "\n"


FORMS = [
    ("time", "{t:%Y-%m-%d %H:%M}"),
    ("time", "{t:%Y-%m-%dT%H:%M:%S%z}"),
    ("time", "{u:%Y-%m-%dT%H:%M:%S}.000Z"),
    ("time", "{u:%Y%m%dT%H%M}Z"),
    ("time", "{t:%Y-%m-%d %H:%M %Z}"),
    ("time", "{t:%Y/%m/%d %H:%M:%S}"),
    ("time", "{t:%Y%m%d/%H%M}"),
    ("time", "{t:%Y%m%d%H}"),
    ("time", "{unix}"),
    ("time", "{t:%a, %d %b %Y %H:%M}"),
    ("Start date;End date", "{t:%b %d, %Y %I:%M %p};{e:%b %d, %Y %I:%M %p}"),
    ("time", "{t:%m/%d/%Y %I:%M:%S %p}"),
    ("Aika", "{t.day}.{t.month}.{t.year} klo {t.hour}.00"),
    ("Tid", "{t:%d.%m.%y %H:%M}"),
    ("Time(Local);Hournumber", "{t:%d.%m.%Y %H:%M:%S %z};{n1}"),
    ("HourUTC;HourDK", "{u:%Y-%m-%d %H:%M};{t:%Y-%m-%d %H:%M}"),
    ("HourDK;HourUTC", "{t:%Y-%m-%d %H:%M};{u:%Y-%m-%d %H:%M}"),
    ("HOURDK;HOURUTC", "{t:%Y-%m-%d %H:%M};{u:%Y-%m-%d %H:%M}"),
    ("HourDK;HourUTC", "{local_serial:.5f};{serial:.5f}"),
    ("Datum;Tid (UTC)", "{u:%Y-%m-%d;%H:%M:%S}"),
    ("datetime;tz_cd", "{t:%Y-%m-%d %H:%M;%Z}"),
    ("MTU (CET/CEST)", "{t:%d.%m.%Y %H:%M} - {e:%d.%m.%Y %H:%M}"),
    ("MTU (CET/CEST)", "{t:%d/%m/%Y %H:%M:%S (%Z)} - {e:%d/%m/%Y %H:%M:%S (%Z)}"),
    ("interval", "{u:%Y-%m-%dT%H:%MZ}/{e:%Y-%m-%dT%H:%M%z}"),
    ("Periode", "{t:%d.%m.%Y %H:%M}-{e:%H:%M}"),
    ("Dato/klokkeslett", "{t:%Y-%m-%d} Kl. {t:%H}-{e:%H}"),
    (";Hours", "{t:%d-%m-%Y;%H}\xa0\u2013\xa0{h1:02}"),
    ("Datum;Anfang;Ende", "{t:%d.%m.%Y;%H:%M};{e:%H:%M}"),
    ("Datum;Uhrzeit", "{t:%d.%m.%Y;%H:%M} Uhr"),
    ("From date;From time;To date;To time", "{t:%d.%m.%Y;%H:%M};{e:%d.%m.%Y;%H:%M}"),
    ("Dato;Time", "{t:%d.%m.%Y};{n1}"),
    ("Dato;Time", "{t:%d.%m.%Y};{h1}"),
    ("Date;Hour", "{t:%Y%m%d};{n}"),
    ("Date;Hour", "{t:%Y-%m-%d};{t.hour}"),
    ("Year;Month;Day;Hour", "{t:%Y;%m;%d;%H}"),
    ("Vuosi;Kk;Pv;Klo", "{t:%Y;%m;%d;%H:%M}"),
    ("DateTime;UpdateTime(UTC)", "{t:%Y-%m-%d %H:%M};{u:%Y-%m-%d} 13:00"),
]
DAYS = {"winter": ("2026-01-13", 48), "spring": ("2026-03-28", 71), "autumn": ("2025-10-25", 73)}


@pytest.mark.filterwarnings("ignore:.*gives its times in UTC")
@pytest.mark.parametrize("season", DAYS)
@pytest.mark.parametrize(("header", "pattern"), FORMS)
def test_forms_of_hours_through_clock_changes(read, utc, header, pattern, season):
    times = hours(*DAYS[season])
    series = read(table(header, pattern, times), "value")
    assert utc(series.time) == in_utc(times)
    assert series.values.tolist() == list(range(len(times)))
    assert ((series.end - series.time) == np.timedelta64(1, "h")).all()


@pytest.mark.parametrize("season", DAYS)
@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize(
    ("header", "pattern"),
    [
        ("time", "{t:%d.%m.%Y %H:%M}"),
        ("Start (CET);End (CET)", "{t:%d.%m.%Y %H:%M};{e:%d.%m.%Y %H:%M}"),
        ("Date;Delivery", "{t:%d.%m.%Y;%H:%M} - {e:%H:%M}"),
        ("Date;Period", "{t:%d.%m.%Y};{n1}"),
    ],
)
def test_quarters_through_clock_changes(read, utc, header, pattern, season, newest_first):
    first, count = DAYS[season]
    times = hours(first, 4 * count, HOUR / 4)
    head, *lines = table(header, pattern, times, HOUR / 4).splitlines()
    series = read("\n".join([head, *(lines[::-1] if newest_first else lines)]))
    assert utc(series.time) == in_utc(times)
    assert series.values.tolist() == list(range(len(times)))
    assert ((series.end - series.time) == np.timedelta64(15, "m")).all()


@pytest.mark.parametrize(
    "labels",
    [
        ("01:00", "02A:00", "02B:00", "03:00"),
        ("01:00", "02:00 a", "02:00 b", "03:00"),
        ("2", "3A", "3B", "4"),
    ],
)
def test_lettered_hours(read, utc, labels):
    lines = [f"26.10.2025;{labels[at]};{at}" for at in (0, 2, 1, 3)]
    series = read("\n".join(["Date;Hour ending;v" if labels[0] == "2" else "Date;Time;v", *lines]))
    assert utc(series.time) == [
        "2025-10-25 23:00",
        "2025-10-26 00:00",
        "2025-10-26 01:00",
        "2025-10-26 02:00",
    ]
    assert series.values.tolist() == [0, 1, 2, 3]


def test_a_file_that_begins_in_the_second_of_two_like_hours(read, utc):
    assert utc(read("time,v\n2025-10-26 02:00,1\n2025-10-26 03:00,2\n").time)[0] == "2025-10-26 01:00"


SPRING = "time{};v\n29.03.2026 00:00;0\n29.03.2026 01:00;1\n29.03.2026 02:00;{}\n29.03.2026 03:00;3\n"


@pytest.mark.parametrize("mark", ["", "-"])
def test_an_empty_row_for_the_skipped_hour_is_no_gap(read, utc, mark):
    assert utc(read(SPRING.format("", mark)).time) == [
        "2026-03-28 23:00",
        "2026-03-29 00:00",
        "2026-03-29 01:00",
    ]


def test_a_value_for_the_skipped_hour(read, utc):
    with pytest.raises(
        InputError, match=r"line 4: 2026-03-29 02:00 does not exist .* timezone, as in UTC\+01:00"
    ):
        read(SPRING.format("", 2))
    assert utc(read(SPRING.format("", 2), timezone="UTC+01:00").time)[-1] == "2026-03-29 02:00"
    with pytest.warns(CaseWarning, match="all year"):
        assert utc(read(SPRING.format(" (CET)", 2)).time)[-1] == "2026-03-29 02:00"


@pytest.mark.parametrize(
    ("above", "first"),
    [
        ("Time (UTC)", "12:00"),
        ("Time (UTC+1)", "11:00"),
        ("Time (CET)", "10:00"),
        ("Time (EET/EEST)", "09:00"),
        ("Time [America/New_York]", "16:00"),
        ("Tid(norsk normaltid)", "11:00"),
        ("HourDK", "10:00"),
        ("Zeitbezug: MEZ\nZeit", "10:00"),
        ("# All times are in UTC\ntime", "12:00"),
        ("# retrieved: 2026-07-20 16:54:02 EST\n# WEST FORK, time series\ntime", "03:00"),
        ("time", "03:00"),
    ],
)
def test_the_zone_comes_from_the_file_or_else_from_the_case(write, above, first):
    path = write(f"{above};v\n2026-07-13 12:00;1\n2026-07-13 13:00;2\n")
    start = int(datetime.fromisoformat(f"2026-07-13 {first}Z").timestamp())
    instants, _ = SeriesFiles().for_case(
        {"file": path.name},
        folder=path.parent,
        start=start,
        end=start + 7200,
        timezone="Asia/Tokyo",
        unit="MW",
    )
    assert instants.tolist() == [start, start + 3600]


def test_the_file_outranks_the_option_and_says_so(read, utc):
    with pytest.warns(CaseWarning, match="option timezone was not applied"):
        assert utc(read("HourUTC,v\n2026-01-13 12:00,1\n").time) == ["2026-01-13 12:00"]


def test_no_zone_at_all_is_said(read, utc):
    with pytest.warns(CaseWarning, match="read as UTC"):
        read(table("time", "{t:%F %R}", hours(*DAYS["winter"])), timezone=None)
    for season in ("spring", "autumn"):
        times = hours(*DAYS[season])
        with pytest.warns(CaseWarning, match="read as CET"):
            assert utc(read(table("time", "{t:%F %R}", times), timezone=None).time) == in_utc(times)


@pytest.mark.parametrize("zone", ["UTC", "Europe/Helsinki"])
def test_clock_changes_that_belie_the_zone_of_the_case(in_case, zone):
    content = table("time", "{t:%F %R}", hours(*DAYS["spring"]))
    with pytest.raises(InputError, match=r"clocks change as in CET.* option timezone"):
        in_case(content, "2026-03-28 03:00", "2026-03-28 09:00", zone=zone)


def test_a_25_hour_day_with_24_rows(in_case):
    content = "time,v\n" + "".join(f"2025-10-26 {hour:02}:00,{hour}\n" for hour in range(24))
    with pytest.warns(CaseWarning, match=r"line 4 .* stands once.* UTC\+01:00"):
        in_case(content, "2025-10-26 00:00", "2025-10-26 01:00")
    assert in_case(content, "2025-10-26 01:00", "2025-10-26 02:00", timezone="UTC+1") == {
        "2025-10-26 01:00": 0
    }


@pytest.mark.parametrize("season", DAYS)
def test_stamps_at_the_end(read, utc, season):
    times = hours(*DAYS[season])
    assert utc(read(table("time", "{e:%F %R}", times), stamped_at="end").start) == in_utc(times)
    assert utc(read(table("Period end", "{e:%F %R}", times)).start) == in_utc(times)
    with pytest.warns(CaseWarning, match="end of its row"):
        assert utc(read(table("Date;Time", "{t:%F};{h1:02}:00", times)).start) == in_utc(times)


def test_hours_that_could_count_from_0_or_1(read, utc):
    content = "Date,Hour,v\n2026-01-13,1,5\n2026-01-13,2,6\n"
    with pytest.raises(InputError, match="option stamped_at"):
        read(content)
    assert utc(read(content, stamped_at="end").time)[0] == "2026-01-12 23:00"
    assert utc(read(content, stamped_at="start").time)[0] == "2026-01-13 00:00"


def test_hours_beside_dates_that_never_repeat(read, utc):
    content = "Date,{},v\n2026-01-13,0,5\n2026-01-14,19,6\n"
    assert utc(read(content.format("Hour"), timezone="UTC").time)[1] == "2026-01-14 19:00"
    assert read(content.format("Hours"), "Hours").values.tolist() == [0, 19]


def test_day_or_month_first(read, utc):
    content = "date,v\n01/02/2026,1\n02/02/2026,2\n03/02/2026,3\n"
    with pytest.raises(
        InputError, match=r'line 2: "01/02/2026" could be day first or month first.*date_order'
    ):
        read(content)
    assert utc(read(content, timezone="UTC", date_order="dmy").time)[2] == "2026-02-03 00:00"
    assert utc(read(content, timezone="UTC", date_order="mdy").time)[2] == "2026-03-02 00:00"
    with pytest.raises(InputError, match="date_order"):
        read(table("time", "{t:%d/%m/%Y %R}", hours("2026-01-05", 24)))
    for pattern in ("{t:%d/%m/%Y %R}", "{t:%m/%d/%Y %R}"):
        with pytest.warns(CaseWarning, match="follow one another"):
            assert utc(read(table("time", pattern, hours("2026-01-05", 48))).time)[0] == "2026-01-04 23:00"


@pytest.mark.parametrize(
    ("content", "first", "end"),
    [
        ("1892 2 28 1.5\n1892 02 29 2.5\n", "1892-02-28", "1892-03-01"),
        ("# mean flow per day\n1892 2 28 1.5\n1892 2 29 2.5\n", "1892-02-28", "1892-03-01"),
        ("# year month day flow\n1892 2 28 1.5\n1892 2 29 2.5\n", "1892-02-28", "1892-03-01"),
        ("År;Måned;Dag;Q\n2024;2;28;1,5\n2024;2;29;2,5\n", "2024-02-28", "2024-03-01"),
        ("day,month,year,Q\n28,Feb,2024,1.5\n29,Feb,2024,2.5\n", "2024-02-28", "2024-03-01"),
        ("year,doy,Q\n2024,59,1.5\n2024,60,2.5\n", "2024-02-28", "2024-03-01"),
        ("date,Q\n45350,1.5\n45351,2.5\n", "2024-02-28", "2024-03-01"),
        ("20240228 1.5\n20240229 2.5\n", "2024-02-28", "2024-03-01"),
        (
            "YYYY-MM-DD;hh:mm; Value\n2024-02-28;--:--; 1.5\n2024-02-29;--:--; 2.5\n",
            "2024-02-28",
            "2024-03-01",
        ),
        ("Datum;Q\n28. Februar 2024;1,5\n29. Februar 2024;2,5\n", "2024-02-28", "2024-03-01"),
        ("week,Q\n2020-W53,1.5\n2021-W01,2.5\n", "2020-12-28", "2021-01-11"),
        ("Uke;Q\n2020-53;1,5\n2021-01;2,5\n", "2020-12-28", "2021-01-11"),
        ("Uke;Q\nUke 53 2020;1,5\nUke 1 2021;2,5\n", "2020-12-28", "2021-01-11"),
        ("År;Uke;Q\n2020;53;1,5\n2021;1;2,5\n", "2020-12-28", "2021-01-11"),
        ("week,Q\n202053,1.5\n202101,2.5\n", "2020-12-28", "2021-01-11"),
        ("week,Q\n202601,1.5\n202602,2.5\n", "2025-12-29", "2026-01-12"),
        ("Week ending,Q\n2021-01-03,1.5\n2021-01-10,2.5\n", "2020-12-28", "2021-01-11"),
        ("Fra;Til;Q\n28.12.2020;03.01.2021;1,5\n04.01.2021;10.01.2021;2,5\n", "2020-12-28", "2021-01-11"),
        ("Fra;Til;Q\n28.12.2020;04.01.2021;1,5\n04.01.2021;11.01.2021;2,5\n", "2020-12-28", "2021-01-11"),
        ("month,Q\n2024-01,1.5\n2024-02,2.5\n", "2024-01-01", "2024-03-01"),
        ("Tid;Q\n01.2024;1,5\n02.2024;2,5\n", "2024-01-01", "2024-03-01"),
        ("date,Q\n2024-01-01,1.5\n2024-02-01,2.5\n", "2024-01-01", "2024-03-01"),
        ("date,Q\n2024-01-31,1.5\n2024-02-29,2.5\n", "2024-01-01", "2024-03-01"),
        ("year,Q\n2023,1.5\n2024,2.5\n", "2023-01-01", "2025-01-01"),
    ],
)
def test_days_weeks_and_months(read, utc, content, first, end):
    series = read(content, timezone=None)
    assert series.values.tolist() == [1.5, 2.5]
    assert (utc(series.coords.get("start", series.time))[0], utc(series.end)[-1]) == (
        f"{first} 00:00",
        f"{end} 00:00",
    )


def test_a_week_that_the_year_lacks(read):
    with pytest.raises(InputError, match="line 3: year 2021, week 53 is not"):
        read("year,week,Q\n2021,52,1\n2021,53,2\n")


def test_days_are_local_and_may_have_25_hours(read, utc):
    series = read("date,Q\n2025-10-25,1\n2025-10-26,2\n")
    assert utc(series.time) + utc(series.end)[1:] == [
        "2025-10-24 22:00",
        "2025-10-25 22:00",
        "2025-10-26 23:00",
    ]


def test_daily_means_stamped_at_noon(read, in_case, utc):
    content = "Tidspunkt;Q\n2025-07-01 11:00:00Z;1\n2025-07-02 11:00:00Z;2\n"
    series = read(content, timezone=None)
    assert [utc(series[name])[0] for name in ("start", "time", "end")] == [
        "2025-06-30 23:00",
        "2025-07-01 11:00",
        "2025-07-01 23:00",
    ]
    assert in_case(content, "2025-07-01", "2025-07-03") == {"2025-07-01 00:00": 1, "2025-07-02 00:00": 2}
    assert "start" not in read(content, stamped_at="start").coords


@pytest.mark.parametrize(
    ("minutes", "lengths"),
    [
        ([0, 60, 120, 135, 150], [60, 60, 15, 15, 15]),
        ([0, 60, 180, 240], [60, 60, 60, 60]),
        ([0, 60, 180, 300], [60, 60, 60, 60]),
        ([0, 15, 30, 90, 150, 165, 180], [15] * 7),
        ([0, 60, 120, 180, 195, 210, 270, 285, 300], [60, 60, 60, 15, 15, 15, 15, 15, 15]),
        ([0, 60, 120, 137, 180, 240, 300], [60, 60, 17, 43, 60, 60, 60]),
    ],
)
def test_a_change_of_resolution_is_told_from_a_gap(read, minutes, lengths):
    lines = [f"2026-01-13 {minute // 60:02}:{minute % 60:02},1" for minute in minutes]
    series = read("\n".join(["time,v", *lines]))
    assert ((series.end - series.time) / np.timedelta64(1, "m")).values.tolist() == lengths


def test_two_columns_that_could_be_the_time(read, utc):
    content = "ordered,delivered,v\n2026-01-01,2026-01-13,1\n2026-01-02,2026-01-14,2\n"
    with pytest.raises(InputError, match="option time_column"):
        read(content)
    assert utc(read(content, timezone="UTC", time_column="delivered").time)[0] == "2026-01-13 00:00"


def test_a_date_given_once_for_each_day(read, utc):
    series = read("Date;Time;v\n13.01.2026;22:00;1\n;23:00;2\nSum;;3\n14.01.2026;00:00;3\n;01:00;4\n")
    assert utc(series.time) == in_utc(hours("2026-01-13 22:00", 4))


def test_rows_out_of_order_are_sorted_and_said_to_be(read):
    with pytest.warns(CaseWarning, match="out of order, first on line 4"):
        series = read("date,v\n2026-01-13,1\n2026-01-15,3\n2026-01-14,2\n2026-01-16,4\n")
    assert series.values.tolist() == [1, 2, 3, 4]
