"""The errors that a user can meet. Anything else that is raised is a bug."""

from collections.abc import Iterable
from dataclasses import dataclass


class SrgoptError(Exception):
    """Base of the errors that are reported without a traceback."""


@dataclass(frozen=True)
class Fault:
    """One thing wrong with the input: the file, the place in it, and the cause."""

    file: str
    place: str
    cause: str

    def __str__(self) -> str:
        return ": ".join(part for part in (self.file, self.place, self.cause) if part)


class InputError(SrgoptError):
    """Bad input, with every fault that was found."""

    def __init__(self, faults: Iterable[Fault]) -> None:
        self.faults = tuple(faults)
        super().__init__(self.faults)

    @classmethod
    def at(cls, file: object, place: str, cause: str) -> "InputError":
        """The error for a single fault."""
        return cls([Fault(str(file), place, cause)])

    def __str__(self) -> str:
        return "\n".join(map(str, self.faults))


class SolverError(SrgoptError):
    """A solver failed, or hit its limit with no result."""


def listed(items: Iterable[object], shown: int = 10, separator: str = ", ") -> str:
    """The first few items, for a message, and how many more there are."""
    texts = [str(item) for item in items]
    more = f" and {len(texts) - shown} more" if len(texts) > shown else ""
    return separator.join(texts[:shown]) + more
