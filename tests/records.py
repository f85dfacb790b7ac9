"""Typical values for each model of a `.dyr` file, and the two-area system."""

from pathlib import Path

from srgopt.system.machines import FORMATS, Record

TWO_AREA = Path(__file__).parent / "fixtures" / "two_area"
"""The parameters are those of P. Kundur, Power System Stability and Control, Example 12.6."""
_DC = "0.03 40 0.06 2 0.7 9 -9 0.9 0.5 0.08 1.1 0 1.5 0.05 3 0.4"
_REEC = "0.85 1.2 0.02 0 0 2 1 -1 0"
TYPICAL = {
    "GENROU": "8 0.03 0.4 0.05 6.5 1 1.8 1.7 0.3 0.55 0.25 0.2 0.04 0.22",
    "GENSAL": "5 0.05 0.09 4 1 1.1 0.7 0.3 0.22 0.14 0.1 0.3",
    "GENCLS": "5 2",
    "SEXS": "0.2 10 100 0.05 0 6",
    "EXST1": "0.02 1 -1 1 8 200 0.03 7 -6 0.1 0.02 1.2",
    "ESST1A": "1 1 0.02 1 -1 1 8 0.3 0.1 200 0.03 9 -9 7 -6 0.1 0.02 1.2 4 5",
    "ESST3A": "0.02 0.3 -0.3 8 1 5 50 0.01 10 -10 1 3.7 0.4 7 0.2 0.01 5 10 0.4 3 0",
    "ESST4B": "0.02 4 3 5 -5 0.02 1.1 2 1 -1 0.5 6 0.3 9 0.1 0.02 5",
    "IEEET1": _DC.replace(" 2 0.7", ""),
    "IEEEX1": _DC,
    "EXDC2": _DC,
    "ESDC2A": _DC,
    "TGOV1": "0.05 0.5 1.05 0 2.1 7 0.3",
    "HYGOV": "0.05 0.4 6 0.05 0.3 0.2 1 0 1.2 1.1 0.5 0.08",
    "IEEEG1": "0 0 20 0.3 0.1 0.2 1 -1 1.1 0 0.25 0.3 0 7 0.2 0 0.5 0.3 0 0.1 0.15 0",
    "GAST": "0.05 0.4 0.1 3 1 2 1.1 0 0.2",
    "GGOV1": "1 1 0.04 1 0.05 -0.05 10 2 0.5 0.8 1 0.15 0.5 1.5 0.2 0.3 0.1 0.01 3 2 0.67 1 0.4 "
    "0.1 -0.1 0.002 0.01 10 0.1 810 0 4 5 99 -99",
    "IEEEST": "1 0 0.06 0.002 0.02 0.0005 0.01 0.001 0.05 0.02 3 5.4 9 10 20 0.2 -0.1 1.2 0.8",
    "ST2CUT": "1 0 3 0 10 -0.5 0.03 0.1 4 5 0.15 0.05 0.2 0.04 0.3 0.6 0.1 -0.1 0 0",
    "REGCA1": "1 0.02 10 0.9 0.4 1.22 1.2 0.8 0.4 -1.3 0.02 0.7 100 -100 0.7",
    "REECA1": f"0 0 1 1 0 0 {_REEC} 0 0 0 0.05 0.6 -0.6 1.2 0.8 0.3 1 2 20 0 0.03 99 -99 1 0 1.3 "
    "0.04" + " 0" * 16,
    "REECB1": f"0 0 1 0 0 {_REEC} 0.05 0.6 -0.6 1.2 0.8 0.3 1 2 20 0.03 99 -99 1 0 1.3 0.04",
    "REPCA1": "0 0 0 0 0 1 1 0.02 2 1 0.01 0.1 0.7 0.01 0.05 0.04 1 -1 0 0 0.5 -0.5 0.5 0.3 0.06 "
    "0 0 9 -9 1 0 0.1 20 20",
}


def record(model, **changes):
    """A model's typical record, with some values changed."""
    values = dict(zip(FORMATS[model].names, map(float, TYPICAL[model].split()), strict=True))
    assert changes.keys() <= values.keys()
    return Record(model, tuple((values | changes).values()))


def line(bus, model, unit="1", **changes):
    """That record as a line of a file."""
    return f"{bus} '{model}' {unit} {' '.join(map(str, record(model, **changes).values))} /\n"
