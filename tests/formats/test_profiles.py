from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from srgopt.formats.tables import profiles
from srgopt.formats.tables.profiles import read_profiles
from srgopt.formats.tables.times import written_times
from srgopt.system.errors import InputError
from tests.formats.fuzzing import edits, quick
from tests.formats.samples import damaged, refusal, saved

PLAIN = "time,load_scale,wind,Süd\n2024-03-13 23:30,0.85,100.5,\n2024-03-14 00:00,1.05,0,70\n"


@pytest.fixture
def read(tmp_path):
    return lambda text, hours=None: read_profiles(
        saved(tmp_path, "p.csv", text), ["wind", "Süd"], hours
    )


def timed(*times):
    return "time;load_scale\n" + "".join(f"{time};1\n" for time in times)


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        "Forecast, March\n\nZeit;Load Scale;SÜD;Wind\n13.03.2024 23:30;85%;;100,5\n"
        ";;;\n14.03.2024 00:00;1,05;70;0\n",
        "Date,Time,load_scale,wind,Süd\n3/13/24,11:30 PM,.85,100.5\n3/14/24,12:00 AM,1.05,0,70\n",
        ",time,load_scale,wind,Süd\n0,13-Mar-2024 23:30,0.85,100.5,\n1,13-Mar-2024 24:00,1.05,0,70",
        "time,load_scale,wind,Süd\n45364.979167,0.85,100.5,\n45365,1.05,0,70\n",
        PLAIN.replace("Süd", "Süd,Remarks\n,pu,[MW],MW").replace("70", "70,storm 2"),
    ],
    ids=["plain", "german", "american", "pandas", "serial", "units and remarks"],
)
def test_spellings_give_the_same_horizon(read, text):
    horizon, notes = read(text)
    assert horizon.times == ("2024-03-13 23:30", "2024-03-14 00:00")
    assert (horizon.period_hours, horizon.load_scale.tolist(), notes) == (0.5, [0.85, 1.05], ())
    available = {name: x.tolist() for name, x in horizon.available_mw.items()}
    assert available == {"wind": [100.5, 0], "Süd": [np.inf, 70]}


@pytest.mark.parametrize(
    ("times", "hours", "note"),
    [
        ((1, 2, 3), 1, ""),
        ((0, 6, 12), 1, "each row is one hour"),
        (("night", "peak"), 1, "each row is one hour"),
        (("23:45", "0:00", "0:15"), 0.25, ""),
        (("2024-10-27T02:00+02:00", "2024-10-27T02:00+01:00"), 1, ""),
        (("01/02/2024 10:00", "01/02/2024 12:00"), 2, ""),
        (("01/02/2024 22:00", "01/02/2024 23:00", "01/03/2024 00:00"), 1, "month first"),
        (("10:00", "10:30", "11:00", "12:00"), 0.5, "not evenly spaced, first at 12:00"),
    ],
)
def test_the_length_of_a_period(read, times, hours, note):
    horizon, notes = read(timed(*times))
    assert horizon.period_hours == hours
    assert note in notes[0] if note else not notes
    assert read(timed(*times), 3)[0].period_hours == 3


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (
            timed("01/02/2024", "01/03/2024", "01/04/2024"),
            'line 2, column "time": "01/02/2024" is amb',
        ),
        (timed("2024-03-02", "2024-03-01"), "does not come after"),
        (timed("2024-02-28", "2024-02-30"), '"2024-02-30" is not a date'),
        (timed(1, 1), "repeats"),
        (PLAIN.replace("wind", "wnd"), 'did you mean "wind"?'),
        ("load_scal,wind\n1,2\n", 'did you mean "load_scale"?'),
        (PLAIN.replace("Süd", "price"), "not load_scale or a converter's name"),
        (PLAIN.replace("Süd", "Süd\n,pu,kV,kV"), '"kV" is not a number'),
        (PLAIN.replace("Süd", "WIND"), "appears twice"),
        (PLAIN.replace("0.85", ""), 'line 2, column "load_scale": the cell is empty'),
        (PLAIN.replace("100.5", "NaN"), "not a finite number"),
        (PLAIN.replace("100.5", "-1"), "must be 0 or more"),
        (PLAIN.replace("1.05", "1,05"), "more cells than the header"),
        ("time,load_scale\n", "no periods"),
        ("1,2\n3,4\n", "found no header row"),
    ],
)
def test_refusals(read, text, cause):
    assert cause in refusal(read, text)


def test_too_many_periods(read, monkeypatch):
    monkeypatch.setattr(profiles, "MAX_PERIODS", 2)
    assert "3 periods is more than the limit of 2" in refusal(read, timed(1, 2, 3))


@quick
@given(
    st.datetimes(datetime(1990, 1, 1), datetime(2060, 1, 1)),
    st.sampled_from([5, 15, 60, 360]),
    st.sampled_from(
        [
            "%Y-%m-%dT%H:%M:00Z",
            "%d.%m.%y %H:%M",
            "%m/%d/%Y %I:%M %p",
            "%d/%m/%Y %H:%M",
            "%b %d, %Y %H:%M",
        ]
    ),
)
def test_even_times_give_their_step_in_any_spelling(start, minutes, form):
    texts = [(start + timedelta(minutes=k * minutes)).strftime(form) for k in range(6)]
    assert written_times(texts, None).period_hours == pytest.approx(minutes / 60)


@quick
@given(edits)
def test_a_damaged_profile_is_sound_or_refused(read, edits):
    try:
        horizon, _ = read(damaged(PLAIN, edits))
    except InputError as error:
        assert "p.csv" in str(error)
    else:
        assert horizon.period_hours > 0
        assert np.isfinite(horizon.load_scale).all()
