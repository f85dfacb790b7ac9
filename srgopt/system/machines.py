"""The dynamic data of generators, in the models and the order of PSS/E's `.dyr` records."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

Role = Literal[
    "machine", "exciter", "governor", "stabiliser", "electrical control", "plant control"
]


@dataclass(frozen=True)
class RecordFormat:
    """What a model is for, and its values in order. A name that ends in ! must be above 0."""

    role: Role
    fields: str

    @cached_property
    def names(self) -> list[str]:
        return self.fields.replace("!", "").split()


_DC = "TR KA! TA TB TC VRMAX VRMIN KE TE! KF TF SWITCH E1 SE1 E2 SE2"
FORMATS = {
    "GENROU": RecordFormat(
        "machine", "Tdo1! Tdo2! Tqo1! Tqo2! H! D Xd! Xq! Xd1! Xq1! Xd2! Xl S10 S12"
    ),
    "GENSAL": RecordFormat("machine", "Tdo1! Tdo2! Tqo2! H! D Xd! Xq! Xd1! Xd2! Xl S10 S12"),
    "GENCLS": RecordFormat("machine", "H D"),
    "SEXS": RecordFormat("exciter", "TA_TB TB K! TE EMIN EMAX"),
    "EXST1": RecordFormat("exciter", "TR VIMAX VIMIN TC TB KA! TA VRMAX VRMIN KC KF TF"),
    "ESST1A": RecordFormat(
        "exciter",
        "UEL VOS TR VIMAX VIMIN TC TB TC1 TB1 KA! TA VAMAX VAMIN VRMAX VRMIN KC KF TF KLR ILR",
    ),
    "ESST3A": RecordFormat(
        "exciter",
        "TR VIMAX VIMIN KM! TC TB KA! TA VRMAX VRMIN KG KP KI VBMAX KC XL VGMAX THETAP TM VMMAX "
        "VMMIN",
    ),
    "ESST4B": RecordFormat(
        "exciter", "TR KPR KIR VRMAX VRMIN TA KPM KIM VMMAX VMMIN KG KP KI VBMAX KC XL THETAP"
    ),
    "IEEET1": RecordFormat("exciter", _DC.replace(" TB TC", "")),
    "IEEEX1": RecordFormat("exciter", _DC),
    "EXDC2": RecordFormat("exciter", _DC),
    "ESDC2A": RecordFormat("exciter", _DC),
    "TGOV1": RecordFormat("governor", "R! T1 VMAX VMIN T2 T3 Dt"),
    "HYGOV": RecordFormat("governor", "R r! Tr! Tf Tg VELM GMAX GMIN TW At! Dturb qNL"),
    "IEEEG1": RecordFormat(
        "governor", "JBUS M K T1 T2 T3 Uo Uc PMAX PMIN T4 K1 K2 T5 K3 K4 T6 K5 K6 T7 K7 K8"
    ),
    "GAST": RecordFormat("governor", "R! T1 T2 T3 AT KT VMAX VMIN Dturb"),
    "GGOV1": RecordFormat(
        "governor",
        "Rselect Flag R Tpelec maxerr minerr Kpgov Kigov Kdgov Tdgov Vmax Vmin Tact Kturb! Wfnl "
        "Tb Tc Teng Tfload Kpload Kiload Ldref Dm Ropen Rclose Kimw Aset Ka Ta Trate db Tsa Tsb "
        "Rup Rdown",
    ),
    "IEEEST": RecordFormat(
        "stabiliser", "ICS IB A1 A2 A3 A4 A5 A6 T1 T2 T3 T4 T5 T6 KS LSMAX LSMIN VCU VCL"
    ),
    "ST2CUT": RecordFormat(
        "stabiliser", "ICS1 IB1 ICS2 IB2 K1 K2 T1 T2 T3 T4 T5 T6 T7 T8 T9 T10 LSMAX LSMIN VCU VCL"
    ),
    "REGCA1": RecordFormat(
        "machine",
        "Lvplsw Tg! Rrpwr Brkpt Zerox Lvpl1 Volim Lvpnt1 Lvpnt0 Iolim Tfltr Khv Iqrmax Iqrmin "
        "Accel",
    ),
    "REECA1": RecordFormat(
        "electrical control",
        "BUSR PFFLAG VFLAG QFLAG PFLAG PQFLAG Vdip Vup Trv dbd1 dbd2 Kqv Iqh1 Iql1 Vref0 Iqfrz "
        "Thld Thld2 Tp QMax QMin VMAX VMIN Kqp Kqi Kvp Kvi Vbias Tiq dPmax dPmin PMAX PMIN Imax "
        "Tpord Vq1 Iq1 Vq2 Iq2 Vq3 Iq3 Vq4 Iq4 Vp1 Ip1 Vp2 Ip2 Vp3 Ip3 Vp4 Ip4",
    ),
    "REECB1": RecordFormat(
        "electrical control",
        "BUSR PFFLAG VFLAG QFLAG PQFLAG Vdip Vup Trv dbd1 dbd2 Kqv Iqh1 Iql1 Vref0 Tp QMax QMin "
        "VMAX VMIN Kqp Kqi Kvp Kvi Tiq dPmax dPmin PMAX PMIN Imax Tpord",
    ),
    "REPCA1": RecordFormat(
        "plant control",
        "BUSR FROM TO CKT VCFlag RefFlag Fflag Tfltr Kp Ki Tft Tfv Vfrz Rc Xc Kc emax emin dbd1 "
        "dbd2 Qmax Qmin Kpg Kig Tp fdbd1 fdbd2 femax femin Pmax Pmin Tg Ddn Dup",
    ),
}
CONTROLS_OF: dict[str, tuple[Role, ...]] = {
    "GENROU": ("exciter", "governor", "stabiliser"),
    "GENSAL": ("exciter", "governor", "stabiliser"),
    "GENCLS": ("governor",),
    "REGCA1": ("electrical control", "plant control"),
}
"""The controls that each machine can have."""
DRIVES: dict[Role, Role] = {"stabiliser": "exciter", "plant control": "electrical control"}
"""A control that acts through another one."""

EXTREME = 1e15
"""No value is larger, nor smaller than its inverse, even where it stands for no limit or for 0."""
_SIGNALS, _FLAG = range(7), (0, 1)
_CHOICES = {"ICS": _SIGNALS, "ICS1": _SIGNALS, "ICS2": _SIGNALS, "Rselect": (1, 0, -1, -2)}
_CHOICES |= dict.fromkeys(("PFFLAG", "VFLAG", "QFLAG", "VCFlag", "RefFlag", "Fflag"), _FLAG)
_CHOICES |= {"Flag": _FLAG, "VOS": (0, 1, 2)}
_ANY_SIGN = ("THETAP", "Thld", "TO", "T2", "Tc")
"""Of the names that start with T: those that are no time constant, and leads that may be negative
to stand for a water column."""


@dataclass(frozen=True)
class Record:
    """One model with its values, which are per unit on the generator's MBASE."""

    model: str
    values: tuple[float, ...]
    line: int = field(default=0, compare=False, repr=False)

    @property
    def role(self) -> Role:
        return FORMATS[self.model].role

    @property
    def named(self) -> dict[str, float]:
        return dict(zip(FORMATS[self.model].names, self.values, strict=True))

    def causes(self) -> Iterator[str]:
        """Each reason why these values make no model."""
        for key, value in zip(FORMATS[self.model].fields.split(), self.values, strict=True):
            if value and not 1 / EXTREME <= abs(value) <= EXTREME:
                yield f"{key.rstrip('!')} is {value:g}, which is too large or too small to be meant"
            elif key.endswith("!") and not value > 0:
                yield f"{key[:-1]} is {value:g}, but must be above 0"
            elif key[0] in "TH" and key not in _ANY_SIGN and value < 0:
                yield f"{key} is {value:g}, but must be 0 or more"
            elif key in _CHOICES and value not in _CHOICES[key]:
                yield f"{key} is {value:g}, but must be one of {list(_CHOICES[key])}"
        p = self.named
        if "Xl" in p and not p["Xl"] < min(p["Xd1"], p.get("Xq1", p["Xq"]), p["Xd"]):
            yield f"Xl is {p['Xl']:g}, but must be below the transient reactances"
        if self.model == "IEEEG1" and p["JBUS"]:
            yield "it drives a second shaft (JBUS), and cross-compound units are not supported"

    def remote_signals(self, bus: int) -> list[str]:
        """What it measures away from its own bus."""
        p = self.named
        buses = [p[key] for key in ("IB", "IB1", "IB2", "BUSR") if p.get(key, 0) not in (0, bus)]
        found = [f"bus {number:g}" for number in buses]
        if p.get("FROM") and p.get("TO"):
            found.append(f"the branch from bus {p['FROM']:g} to bus {p['TO']:g}")
        return found


@dataclass(frozen=True)
class Machine:
    """A generator of the case with its records: its machine's first, and then its controls'."""

    name: str
    row: int
    """In the case's generators, from 0."""
    records: tuple[Record, ...]

    @property
    def by_role(self) -> Mapping[Role, Record]:
        return {record.role: record for record in self.records}

    @property
    def is_ideal(self) -> bool:
        """A GENCLS with no H is PSS/E's way to write a source whose angle never moves."""
        return self.records[0].model == "GENCLS" and not self.records[0].named["H"]

    @property
    def forms_grid(self) -> bool:
        return self.records[0].model != "REGCA1"


@dataclass(frozen=True)
class DynamicData:
    """A `.dyr` file, matched to a case."""

    source: str
    machines: tuple[Machine, ...]
    """In the order of the case's generators, in service or not."""
    notes: tuple[str, ...] = ()
    """What the user had left out or changed, which every result repeats."""
