"""A network from any supported file or object."""

import io
import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from srgopt.formats.files import read_bytes, read_json, read_text
from srgopt.formats.matpower.network import network_from_fields
from srgopt.formats.matpower.statements import read_fields
from srgopt.formats.pandapower.net import is_net, net_from_json, read_net
from srgopt.formats.psse.raw import read_raw
from srgopt.system.errors import InputError
from srgopt.system.network import Network

CASE_SUFFIXES = (".m", ".mat", ".raw", ".json")


def read_case(source: object) -> Network:
    """The network in a MATPOWER `.m` or `.mat`, PSS/E `.raw` or pandapower `.json` file.

    `source` may also be a pandapower net, a PYPOWER dictionary or a `Network`.
    Whatever the reading dropped or changed is listed in the result's `notes`.
    """
    return read_case_and_frequency(source)[0]


def read_case_and_frequency(source: object) -> tuple[Network, float | None]:
    """The network, and its frequency in Hz if the format holds one."""
    if isinstance(source, Network):
        return source, None
    if is_net(source):
        return read_net(source, "pandapower net")
    if isinstance(source, Mapping):
        return network_from_fields(_flat(source), "case"), None
    if not isinstance(source, str | os.PathLike):
        cause = f"must be a path or a pandapower net, but is a {type(source).__name__}"
        raise InputError.at("case", "", cause)
    file = os.fspath(source)
    match Path(file).suffix.lower():
        case ".m":
            text = read_text(file)
            is_pglib = "Power Grid Library" in text[:1000]
            return network_from_fields(read_fields(text, file), file, ties_q=not is_pglib), None
        case ".mat":
            return network_from_fields(_mat_fields(file), file), None
        case ".raw":
            return read_raw(file)
        case ".json":
            return read_net(net_from_json(read_json(file), file), file)
    cause = f"this is not a kind of case that can be read: those end in {', '.join(CASE_SUFFIXES)}"
    raise InputError.at(file, "", cause)


def _mat_fields(file: str) -> dict[str, Any]:
    from scipy.io import loadmat

    data = read_bytes(file)
    if data.startswith(b"MATLAB 7.3"):
        raise InputError.at(file, "", "version 7.3 cannot be read; save the case with -v7")
    if data.startswith(b"# Created by Octave"):
        raise InputError.at(file, "", "Octave's text format cannot be read; save the case with -v7")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")  # SciPy only warns of a variable that it cannot read.
            content = loadmat(io.BytesIO(data), simplify_cells=True)
    except Exception as error:  # A damaged file fails in SciPy in many ways.
        raise InputError.at(file, "", f"this is not a readable .mat file ({error})") from None
    cases = [name for name, x in content.items() if isinstance(x, Mapping) and "bus" in x]
    if len(cases) > 1 and "mpc" not in cases:
        raise InputError.at(file, "", f"holds several cases ({', '.join(cases)}); keep one")
    return _flat(content["mpc" if "mpc" in cases else cases[0]] if cases else content)


def _flat(case: Mapping[str, Any]) -> dict[str, Any]:
    """A case's fields, with None for structures and cell arrays, as the `.m` reader gives them."""
    return {str(name): x if _is_plain(x) else None for name, x in case.items()}


def _is_plain(value: object) -> bool:
    try:
        return np.asarray(value).dtype != object
    except ValueError:
        return False
