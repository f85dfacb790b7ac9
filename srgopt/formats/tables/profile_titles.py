"""What a column of profiles holds, from its title: whose it is, and in which unit."""

import re
from typing import Literal, NamedTuple

from srgopt.formats.tables.sheets import Names, column_key
from srgopt.system.schema import shown

LOAD = "load_scale"
Kind = Literal["load", "power", "energy", "share", "price"]
_SHARES = {"%": 0.01, "percent": 0.01, "pct": 0.01, "pu": 1.0, "perunit": 1.0, "cf": 1.0}
_SHARES |= dict.fromkeys(("capacityfactor", "factor", "share", "1", "0-1"), 1.0)
_PREFIXES = {"k": 1e-3, "m": 1.0, "g": 1e3}
_BRACKETED = re.compile(r"(.*\S)\s*[(\[]([^()\[\]]*)[)\]]")
_TRAILING = re.compile(
    r"(.*?)(?:[\s_/,]+(?:in[\s_]+)?|(?=%))([kmg]wh?|p\.?u\.?|%|percent|pct|cf|capacity[\s_]factor)",
    re.IGNORECASE,
)
_PRICE_WORD = r"(?:price|cost)(?:[\s_]per[\s_]mwh)?"
_PRICED = re.compile(rf"(.*?)[\s_.:]+{_PRICE_WORD}|{_PRICE_WORD}[\s_.:]+(.*)", re.IGNORECASE)
_PRICE_UNIT = re.compile(r"(?P<money>[^/]{0,6}?)(?:/|per)(?P<prefix>[km])wh")
_CENTS = {"c", "ct", "cent", "cents", "¢", "p"}
_MONEY = {"$", "€", "£", "usd", "eur", "gbp"}
"""Beside the word price, these mean money for a MWh."""
_GENERATOR = re.compile(r"gen(?:erator)?[\s_]*([0-9]{1,9})", re.IGNORECASE)
_FULL_WIDTH = str.maketrans("（）［］％", "()[]%")
_LONGEST = 300
"""Characters in a title: a name and its unit."""


class Profile(NamedTuple):
    """A column's meaning. Its numbers times `scale` are in MW, MWh, shares or money for a MWh."""

    owner: str | int | None
    """A converter's name, a generator's row from 1, or None for the load."""
    kind: Kind
    scale: float = 1.0
    has_unit: bool = False


def without_unit(title: str) -> str:
    return _parts(title)[0]


def is_unit(text: str) -> bool:
    """Whether a cell can stand in a row of units."""
    unit = _tidy(text)
    power = re.fullmatch(r"h|[kmg]wh?", unit)
    return bool(not unit or power or unit in _MONEY or _PRICE_UNIT.fullmatch(unit)) or (
        unit in _SHARES and not unit[0].isdigit()
    )


def profile_of(title: str, names: Names, below: str = "") -> Profile | None:
    """None for a title that names nothing. `below` is its cell in a row of units, if any.

    Raises `ValueError` for a unit that does not suit it.
    """
    stem, own = (title, "") if names.find(title) else _parts(title)
    unit = _tidy(own) or _tidy(below)
    if _tidy(below) not in ("", unit):
        raise ValueError(f"its title says {shown(own)}, but the row of units says {shown(below)}")
    priced = None if names.find(stem) or len(stem) > _LONGEST else _PRICED.fullmatch(stem)
    stem = (priced[1] or priced[2] or "") if priced else stem
    name, price = names.find(stem), _PRICE_UNIT.fullmatch(unit)
    generator = _GENERATOR.fullmatch(stem)
    if (owner := name or (generator and int(generator[1]))) is not None and (priced or price):
        if unit and not price and unit not in _MONEY:
            raise ValueError(f"{shown(own or below)} is no unit of price, such as EUR/MWh")
        scale = (
            (0.01 if price["money"] in _CENTS else 1) / _PREFIXES[price["prefix"]] if price else 1
        )
        return Profile(owner, "price", scale, bool(unit))
    if column_key(stem).replace("_", "") == "loadscale" and not priced:
        if unit and unit not in _SHARES:
            raise ValueError(
                f"it multiplies the load, so its unit is % or none, not {shown(own or below)}"
            )
        return Profile(None, "load", _SHARES.get(unit, 1.0), bool(unit))
    if name is None:
        return None
    if unit in _SHARES:
        return Profile(name, "share", _SHARES[unit], True)
    if not re.fullmatch(r"([kmg]wh?)?", unit):
        cause = (
            f"{shown(own or below)} is none of MW, kW, GW, MWh, pu, % or a price such as EUR/MWh"
        )
        raise ValueError(cause)
    return Profile(
        name, "energy" if "h" in unit else "power", _PREFIXES.get(unit[:1], 1), bool(unit)
    )


def _parts(title: str) -> tuple[str, str]:
    title = title.translate(_FULL_WIDTH)
    found = len(title) <= _LONGEST and (_BRACKETED.fullmatch(title) or _TRAILING.fullmatch(title))
    return (found[1], found[2]) if found and found[1] else (title, "")


def _tidy(unit: str) -> str:
    return re.sub(r"^[(\[ ]*in\s|[\s_.()\[\]]|^[(\[]?-[)\]]?$", "", unit[:_LONGEST].casefold())
