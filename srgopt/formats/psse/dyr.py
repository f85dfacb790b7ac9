"""PSS/E `.dyr` files: each record is checked against its model and matched to a generator."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from srgopt.formats.files import PathLike, read_text
from srgopt.formats.psse.dyr_records import Field, split_records
from srgopt.system.errors import Fault, InputError, listed
from srgopt.system.limits import MAX_DYNAMICS_BYTES
from srgopt.system.machines import CONTROLS_OF, DRIVES, FORMATS, DynamicData, Machine, Record, Role
from srgopt.system.network import Generators
from srgopt.system.schema import shown

UNKNOWN, UNMATCHED = "unknown", "unmatched"
"""The words that leave out every record of an unknown model, and every one with no generator."""
MOST_FAULTS = 500
_LISTED = 12
_REMEDY = (
    "to do without such records, name their models, their buses, {} in leave_out under "
    "[dynamics], or with --leave-out"
).format(f'"{UNKNOWN}" or "{UNMATCHED}"')


class _Entry(NamedTuple):
    """A record as it stands in the file. `bus` is None if its first field is no whole number."""

    bus: int | None
    model: str
    unit: str
    fields: list[Field]

    @property
    def line(self) -> int:
        return self.fields[0].line

    @property
    def place(self) -> str:
        return f"line {self.line}: {self.model} at bus {self.bus}"


def read_dyr(
    path: PathLike,
    generators: Generators,
    leave_out: Iterable[object] = (),
    *,
    local_signals: bool = False,
) -> DynamicData:
    """The machines of these generators. Raises InputError with every fault of the file.

    `leave_out` has models, bus numbers, "unknown" and "unmatched". With `local_signals`, a control
    that measures at another bus or on a branch does so at its own terminals.
    """
    reader = _Reader(str(path), generators, leave_out, local_signals)
    records = split_records(read_text(path, MAX_DYNAMICS_BYTES), reader.file, reader.faults)
    if not sum(map(reader.take, records)) and not reader.faults:
        raise InputError.at(path, "", "there are no records in this file")
    machines = tuple(reader.machines())
    if faults := [*reader.strays(), *reader.faults]:
        more = Fault(reader.file, "", f"and {len(faults) - MOST_FAULTS} more faults")
        raise InputError(faults if len(faults) <= MOST_FAULTS else [*faults[:MOST_FAULTS], more])
    return DynamicData(reader.file, machines, tuple(reader.notes()))


def _entry(fields: list[Field]) -> _Entry:
    bus, (model, unit, name) = fields[0].number, _texts(fields[1:4], 3)
    model = f"{name} ({model})" if model.startswith("USR") and name else model
    model = model if model.isprintable() and len(model) < 40 else shown(model)
    return _Entry(int(bus) if bus and bus.is_integer() else None, model, unit, fields)


def _texts(fields: Sequence[Field], count: int) -> list[str]:
    return [field.text.upper() for field in fields] + [""] * (count - len(fields))


def _listed(items: Iterable[object]) -> str:
    return listed(dict.fromkeys(map(str, items)), _LISTED)


def _lines(entries: Sequence[_Entry]) -> str:
    return f"line{'s' * (len(entries) > 1)} {_listed(entry.line for entry in entries)}"


class _Reader:
    def __init__(
        self, file: str, generators: Generators, leave_out: Iterable[object], local_signals: bool
    ) -> None:
        self.file, self.units, self.local_signals = file, generators, local_signals
        self.unwanted = {str(word).strip().upper() for word in leave_out}
        self.rows: dict[int | None, dict[str, int]] = defaultdict(dict)
        for row, (bus, name) in enumerate(zip(generators.bus.tolist(), generators.id, strict=True)):
            self.rows[bus].setdefault(str(name).upper(), row)
        self.faults: list[Fault] = []
        self.left_out: list[_Entry] = []
        self.moved: list[_Entry] = []
        self.unknown: dict[str, list[_Entry]] = defaultdict(list)
        self.unmatched: dict[tuple[int | None, str], list[_Entry]] = defaultdict(list)
        self.found: dict[int, dict[Role, tuple[_Entry, Record]]] = defaultdict(dict)
        self.incomplete: set[int | None] = set()
        """The generators that have a record that was left out or is at fault."""

    def _fault(self, place: str, cause: str) -> None:
        self.faults.append(Fault(self.file, place, cause))

    def take(self, fields: list[Field]) -> bool:
        """File a record under its generator, or under what is wrong with it."""
        entry = _entry(fields)
        row, known = self.rows[entry.bus].get(entry.unit), entry.model in FORMATS
        is_model = len(fields) > 1 and fields[1].number is None
        # Text that runs into a record hides it, so that is a fault whatever is left out.
        hidden = next((x for x in fields[2:] if x.quoted and x.text.upper() in FORMATS), None)
        words = {str(entry.bus), entry.model, *entry.model.replace(")", "").split(" (")}
        words |= {UNKNOWN.upper()} if not known else {UNMATCHED.upper()} if row is None else set()
        record = None
        if hidden is not None and not entry.model.endswith(")"):
            cause = f"this runs into the {hidden.text} of line {hidden.line}: end it with a /"
            self._fault(f"line {entry.line}", cause)
        elif not is_model or (known and entry.bus is None):
            start = shown(" ".join(field.text for field in fields[:3]))
            cause = f"a record starts with a bus number, a model and an id, but this is {start}"
            self._fault(f"line {entry.line}", cause)
        elif words & self.unwanted:
            self.left_out.append(entry)
        elif not known:
            self.unknown[entry.model].append(entry)
        elif row is None:
            self.unmatched[entry.bus, entry.unit].append(entry)
        else:
            record = self._record(entry)
        if record is None or row is None:
            self.incomplete.add(row)
        elif earlier := self.found[row].get(record.role):
            cause = f"its {record.role} is the {earlier[0].model} of line {earlier[0].line} already"
            self._fault(entry.place, cause)
        else:
            self.found[row][record.role] = entry, record
        return True

    def _record(self, entry: _Entry) -> Record | None:
        names, given = FORMATS[entry.model].names, entry.fields[3:]
        if len(given) != len(names):
            cause = f"it has {len(given)} values after its id, but needs {len(names)}"
            if len(given) < len(names):
                cause += f": it stops before {names[len(given)]}"
            elif len(given) > len(names) + 1:
                cause += "; a / may be missing, or a comma may stand for a decimal point"
            self._fault(entry.place, cause)
            return None
        # A circuit's id is text, and only the buses of its branch are used.
        values = [0.0 if key == "CKT" else x.number for key, x in zip(names, given, strict=True)]
        causes = [
            f"{key} is {shown(field.text) if field.text else 'empty'}, which is not a number"
            for key, field, value in zip(names, given, values, strict=True)
            if value is None
        ]
        record = Record(entry.model, tuple(value or 0.0 for value in values), entry.line)
        causes = causes or list(record.causes())
        if remote := record.remote_signals(entry.bus or 0):
            self.moved.append(entry)
            if not self.local_signals:
                causes.append(
                    f"it measures at {' and '.join(remote)}, but a control sees only its own bus; "
                    "local_signals = true under [dynamics], or --local-signals, accepts that"
                )
        for cause in causes:
            self._fault(entry.place, cause)
        return None if causes else record

    def machines(self) -> Iterator[Machine]:
        for row, own in sorted(self.found.items()):
            kept: dict[Role, Record] = {}
            for role in sorted(own, key=lambda x: (x != "machine", x in DRIVES, x)):
                entry, record = own[role]
                needed: Role = DRIVES.get(role, "machine")
                if "machine" in kept and role not in CONTROLS_OF[kept["machine"].model]:
                    self._fault(entry.place, f"a {kept['machine'].model} can have no {role}")
                elif role == "machine" or needed in kept:
                    kept[role] = record
                elif row in self.incomplete:
                    self.left_out.append(entry)
                else:
                    self._fault(entry.place, f"its generator has no {needed} record to act on")
            if kept:
                yield self._machine(row, tuple(kept.values()), own["machine"][0].place)

    def _machine(self, row: int, records: tuple[Record, ...], place: str) -> Machine:
        bus = int(self.units.bus[row])
        if not self.units.base_mva[row] > 0 and self.units.in_service[row]:
            self._fault(place, "its values are on MBASE, but the case gives its generator none")
        suffix = f".{self.units.id[row]}" if len(self.rows[bus]) > 1 else ""
        return Machine(f"machine {bus}{suffix}", row, records)

    def strays(self) -> Iterator[Fault]:
        """The unknown models and the unmatched records, with what to do about them."""
        for model, entries in self.unknown.items():
            yield Fault(self.file, _lines(entries), f"the model {model} is unknown")
        for (bus, unit), entries in self.unmatched.items():
            ids = _listed(map(shown, self.rows[bus]))
            cause = f"the case has no generator at bus {bus}"
            cause += f" with the id {shown(unit)}, only {ids}" if ids else ""
            models = _listed(entry.model for entry in entries)
            yield Fault(self.file, f"{_lines(entries)}: {models}", cause)
        if self.unknown or self.unmatched:
            known = f"; the known models are {', '.join(FORMATS)}" if self.unknown else ""
            yield Fault(self.file, "", _REMEDY + known)

    def notes(self) -> Iterator[str]:
        name = Path(self.file).name
        if self.left_out:
            counts = Counter(entry.model for entry in self.left_out)
            models = ", ".join(f"{count} {model}" for model, count in counts.items())
            yield f"Records of {name} left out, as asked: {models} ({_lines(self.left_out)})."
        if self.moved:
            yield (
                f"Controls of {name} that measure at their own terminals, as asked, and not where "
                f"their records say: {_lines(self.moved)}."
            )
