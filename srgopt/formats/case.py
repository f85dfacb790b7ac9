"""A network from any supported file or object."""

from srgopt.formats.files import read_text
from srgopt.formats.matlab import read_fields
from srgopt.formats.matpower import network_from_fields
from srgopt.system.network import Network

CASE_SUFFIXES = (".m", ".mat", ".raw", ".json")


def read_case(source: object) -> Network:
    """The network in a MATPOWER file."""
    if isinstance(source, Network):
        return source
    return network_from_fields(read_fields(read_text(str(source)), str(source)), str(source))


def read_case_and_frequency(source: object) -> tuple[Network, float | None]:
    return read_case(source), None
