"""The text of a `.dyr` file as records: fields in Fortran's free form, each ended by a slash."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

from srgopt.system.errors import Fault
from srgopt.system.schema import shown

_TOKEN = re.compile(r"""'[^']*'|"[^"]*"|[/,'"]|[^\s/,'"]+""")
_COMMENT = re.compile(r"\s*(@!|[!#%]|COM\b)", re.IGNORECASE)
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[EDQ]([+-]?\d+)|([+-]\d+))?", re.I | re.ASCII)
_WHOLE_RECORD = re.compile(r"""\s*\d+[\s,]+['"]\w+ *['"][\s\d.,'"EeDd+-]+/""")
_PLAIN = str.maketrans("‘’“”−", "''\"\"-")
"""What word processors put in place of quotes and minus signs."""
_LONGEST_NUMBER = 60


class Field(NamedTuple):
    """A field's text without its quotes, and its line."""

    text: str
    line: int
    quoted: bool = False

    @property
    def number(self) -> float | None:
        """Its value, if it is a finite number such as 12, .5, 1.5E-2, 1.5D-2 or 1.5-2."""
        found = _NUMBER.fullmatch(self.text) if len(self.text) <= _LONGEST_NUMBER else None
        if found is None or (found[3] and "." not in found[1]):
            return None
        value = float(f"{found[1]}e{found[2] or found[3] or 0}")
        return value if math.isfinite(value) else None


def split_records(text: str, file: str, faults: list[Fault]) -> Iterator[list[Field]]:
    """Each record's fields. The rest of the line after a slash is a comment."""
    fields: list[Field] = []
    for number, line in enumerate(text.translate(_PLAIN).split("\n"), 1):
        if _COMMENT.match(line):
            continue
        previous = ""
        for token in _TOKEN.finditer(line):
            word = token[0]
            if word == "/":
                if fields and _WHOLE_RECORD.match(line, token.end()):
                    cause = (
                        "a second record follows the / on this line, where PSS/E takes it for a "
                        "comment; give it a line of its own, or delete it"
                    )
                    faults.append(Fault(file, f"line {number}", cause))
                if fields:
                    yield fields
                fields = []
                break
            if word in ("'", '"'):
                faults.append(Fault(file, f"line {number}", "a quote is opened but not closed"))
            elif word != ",":
                fields.append(Field(word.strip("'\"").strip(), number, word[0] in "'\""))
            elif previous == ",":
                fields.append(Field("", number))
            previous = word
    if fields and [field.text.upper() for field in fields] not in (["Q"], ["0"], ["END"]):
        start = shown(" ".join(field.text for field in fields[:3]))
        cause = f"the file ends inside the record {start}, with no /: it may be cut off"
        faults.append(Fault(file, f"line {fields[0].line}", cause))
