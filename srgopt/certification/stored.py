"""The certificates that a user hands over, and whether an atlas among them is of this fleet."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from os import PathLike
from typing import Any, Protocol

from pydantic import BaseModel, TypeAdapter, ValidationError

from srgopt.certification.certificate import Certificate
from srgopt.certification.storage import certificates_in
from srgopt.formats.files import read_bytes, read_json
from srgopt.system.controls import CONTROLS
from srgopt.system.errors import Fault, InputError
from srgopt.system.plants import Converter

Fleet = Mapping[str, Mapping[str, Any]]
"""By converter, all that its regions depend on. Prices and limits are no part of it."""
KEPT_FILES = 2
"""So many files stay parsed, since a large atlas takes longer to parse than to dispatch in."""


class HasFleet(Protocol):
    """An atlas."""

    @property
    def certificates(self) -> Sequence[Certificate]: ...

    @property
    def fleet(self) -> Fleet: ...


Stored = Certificate | str | PathLike[str] | Sequence[Certificate] | HasFleet
"""Certificates, an atlas, or the path of a certificate.json, plan.json or atlas.json."""


@dataclass(frozen=True, eq=False)
class Claims:
    """Certificates that have not been checked yet."""

    source: str
    """What messages call them."""
    certificates: tuple[Certificate, ...]
    fleet: Fleet | None
    """That of an atlas."""
    from_file: bool


class _Plant(BaseModel):
    bus: int
    rating_mva: float
    model: str
    control: dict[str, Any]


def fleet_of(converters: Sequence[Converter]) -> Fleet:
    """As it is in atlas.json."""
    fleet = {plant.name: plant.model_dump(include={*_Plant.model_fields}) for plant in converters}
    return dict(json.loads(json.dumps(fleet, default=str)))


def claims_of(stored: Stored, converters: Sequence[Converter]) -> Claims:
    """What was handed over. An atlas of another fleet than these converters is bad input."""
    if isinstance(stored, str | PathLike):
        claims = _parsed(str(stored), read_bytes(stored))
    else:
        fleet = getattr(stored, "fleet", None)
        inner: Any = stored if fleet is None else getattr(stored, "certificates", ())
        given = tuple(inner) if isinstance(inner, Sequence) else (inner,)
        if not all(isinstance(each, Certificate) for each in given):
            cause = "this is neither a certificate, an atlas nor a file's path"
            raise InputError.at("certificate", "", cause)
        claims = Claims("certificate", given, fleet, from_file=False)
    if claims.fleet is not None and (causes := [*_differences(claims.fleet, fleet_of(converters))]):
        raise InputError(
            Fault(claims.source, name, f"the atlas is of another fleet: {cause}")
            for name, cause in causes
        )
    return claims


@lru_cache(maxsize=KEPT_FILES)
def _parsed(path: str, content: bytes) -> Claims:
    """`content` only tells one state of the file from another."""
    data = read_json(path)
    certificates, fleet = certificates_in(data, path), data.get("fleet")
    try:
        plants = TypeAdapter(dict[str, _Plant]).validate_python({} if fleet is None else fleet)
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, ("fleet", *first["loc"])))
        raise InputError.at(path, place, first["msg"]) from None
    fleet = None if fleet is None else {name: each.model_dump() for name, each in plants.items()}
    return Claims(path, tuple(certificates), fleet, from_file=True)


def _differences(then: Fleet, now: Fleet) -> Iterator[tuple[str, str]]:
    for name in dict.fromkeys([*then, *now]):
        if name not in now:
            yield name, "the scenario has no such converter"
        elif name not in then:
            yield name, "it was made without this converter"
        else:
            old, new = _settings(then[name]), _settings(now[name])
            # One key of a control can set several, and another model has other keys altogether.
            keys = [*("bus", "rating_mva", "model"), *now[name]["control"], *then[name]["control"]]
            differing = [key for key in (*keys, *old, *new) if old.get(key) != new.get(key)]
            for key in differing[:1]:
                yield name, f"{key} is {old.get(key)} there, and {new.get(key)} in the scenario"


def _settings(plant: Mapping[str, Any]) -> dict[str, Any]:
    """All in one table, with the defaults of a built-in model."""
    control = plant["control"]
    with suppress(KeyError, ValidationError):
        control = CONTROLS[plant["model"]](**control).model_dump()
    return {**control, **{key: value for key, value in plant.items() if key != "control"}}
