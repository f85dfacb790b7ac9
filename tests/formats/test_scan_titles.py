"""What a scan's titles say: units, blocks of parts, sequences and ports."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import srgopt
from srgopt.formats.tables.scans import read_scan
from srgopt.formats.tables.sheets import read_table
from srgopt.system.errors import InputError
from srgopt.system.scans import ScanFormat
from tests.formats.fuzzing import quick
from tests.scanning import PLAIN, built_in, device_of, line_impedance, scan_control, scanned

HZ = np.geomspace(0.1, 5000, 60)
Y = built_in(pll_hz=20).admittance([0.8, 0, 1], 2j * np.pi * HZ)[0]
FLAT, NAMES = Y.reshape(-1, 4), ("dd", "dq", "qd", "qq")
T = np.array([[1, 1j], [1, -1j]]) / np.sqrt(2)


def saved(path, titles, columns, hz=HZ):
    rows = [["f", *titles], *([f, *row] for f, row in zip(hz, columns, strict=True))]
    path.write_text("\n".join("\t".join(map(str, row)) for row in rows), "utf-8")
    return path


@pytest.fixture
def read(tmp_path):
    def scan(titles, columns, hz=HZ, **keys):
        path = saved(tmp_path / "scan.txt", titles, columns, hz)
        return read_scan(read_table(path), None, ScanFormat(**PLAIN | keys), 50)

    return scan


@pytest.mark.parametrize(
    ("form", "scale", "kind"),
    [
        ("Y{} (mS)", 1e-3, "si"),
        ("Y{} [µS]", 1e-6, "si"),
        ("Y{}_uS", 1e-6, "si"),
        ("Y{} (millisiemens)", 1e-3, "si"),
        ("Y{} (S)", 1, "si"),
        ("Y{}（m S）", 1e-3, "si"),
        ("Y{} (p.u.)", 1, "pu"),
        ("Y{}(s)", 1, None),
        ("Z{} (kΩ)", 1e3, "si"),
        ("Z{} [mOhm]", 1e-3, "si"),
    ],
)
def test_a_unit_in_the_titles_scales_the_numbers(read, form, scale, kind):
    quantity = "impedance" if form[0] == "Z" else "admittance"
    values = (np.linalg.inv(Y) if form[0] == "Z" else Y).reshape(-1, 4) / scale
    scan = read(map(form.format, NAMES), values, quantity=quantity)
    np.testing.assert_allclose(scan.admittance, Y, atol=1e-10)
    assert scan.titled_unit == kind


def test_titles_that_contradict_the_user(tmp_path, read):
    with pytest.raises(InputError, match=r'given as "admittance", but a title is "dd .ohm."'):
        read([f"{x} (ohm)" for x in NAMES], FLAT)
    control = scan_control(tmp_path, built_in(), [(0.8, 0, 1)])
    siemens = saved(tmp_path / "0.csv", [f"Y{x} (S)" for x in NAMES], FLAT)
    with pytest.raises(InputError, match='in siemens or ohms, but unit is "pu"'):
        device_of(scanned(control))
    titles, given = [f"Y{x} (pu)" for x in NAMES], PLAIN | {"unit": "si", "frequency_hz": 50}
    grid = saved(
        tmp_path / "g", titles, np.linalg.inv(line_impedance(0.01, 0.1, HZ)).reshape(-1, 4)
    )
    with pytest.raises(InputError, match='g: its titles say that it is per unit, but unit is "si"'):
        srgopt.check_scans(siemens, grid, **given)
    assert srgopt.check_scans(saved(siemens, titles, FLAT), grid, **given).stable


@pytest.mark.parametrize(
    ("titles", "keys"),
    [
        ([f"{part} Y{x}" for part in ("Re", "Im") for x in NAMES], {}),
        ([f"Y{x}_{part} (S)" for part in ("real", "imag") for x in NAMES], {}),
        (["re"] * 4 + ["im"] * 4, {}),
        ([f"Y{x}" for x in NAMES] * 2, {"pairs": "real-imaginary"}),
        (list("abcdefgh"), {"pairs": "real-imaginary", "blocks": True}),
    ],
)
def test_all_real_parts_before_all_imaginary_ones(read, titles, keys):
    np.testing.assert_allclose(
        read(titles, np.hstack([FLAT.real, FLAT.imag]), **keys).admittance, Y
    )


def test_the_frequency_in_any_column_and_other_columns(tmp_path, read):
    rows = [["", "Yqq", "Yqd", "Ydq", "Ydd", "Frequency (kHz)", "Remarks"]]
    rows += [[k, *FLAT[k, ::-1], f / 1e3, "checked" * (k % 2)] for k, f in enumerate(HZ)]
    (tmp_path / "s.csv").write_text("\n".join(",".join(map(str, row)) for row in rows))
    scan = read_scan(read_table(tmp_path / "s.csv"), None, ScanFormat(**PLAIN))
    np.testing.assert_allclose(scan.hz, HZ)
    np.testing.assert_allclose(scan.admittance, Y)
    for unit in ("1e-3 S", "?S", "ÂµS"):
        with pytest.raises(InputError, match="has an unknown factor"):
            read([f"Y{x} ({unit})" for x in NAMES], FLAT)


def test_phases_before_decibels_of_millisiemens(read):
    titles = [f"Y{x} ({part})" for part in ("deg", "dB mS") for x in NAMES]
    columns = np.hstack([np.angle(FLAT, deg=True), 20 * np.log10(1e3 * abs(FLAT))])
    np.testing.assert_allclose(read(titles, columns).admittance, Y)


@pytest.mark.parametrize("names", [("pp", "pn", "np", "nn"), ("++", "+-", "-+", "--")])
def test_sequences_ask_for_their_frame(read, names):
    titles, values = [f"Y{x}" for x in names], (T @ Y @ T.conj().T).reshape(-1, 4)
    with pytest.raises(InputError, match='of the sequence frame, not dq; set frame to "sequence"'):
        read(titles, values)
    with pytest.raises(InputError, match="no q axis that could lag"):
        read(titles, values, frame="sequence", q_axis="lags")
    np.testing.assert_allclose(read(titles, values, frame="sequence").admittance, Y, atol=1e-12)
    np.testing.assert_allclose(read([f"Y{x}" for x in NAMES], FLAT, frame="sequence").admittance, Y)


def test_sequences_over_the_stationary_frequency(read):
    hz = np.arange(2.0, 140, 3)
    pp, nn = (1 / (0.03 + 0.3j * f / 50) for f in (hz, hz - 100))
    values = np.column_stack([pp, 0 * pp, 0 * pp, nn])
    scan = read(["Ypp", "Ypn", "Ynp", "Ynn"], values, hz, frame="stationary")
    np.testing.assert_allclose(scan.hz, np.arange(3.0, 90, 3))
    np.testing.assert_allclose(np.linalg.inv(scan.admittance), line_impedance(0.03, 0.3, scan.hz))


@pytest.mark.parametrize(
    "form",
    [
        "Y{a}{i}{b}{j}",
        "Y_{i}{a}_{j}{b}",
        "Y{a}{b}_{i}{j}",
        "Y{i}{j}{a}{b}",
        "Ydq_{r}{c}",
        "Y({r},{c})",
    ],
)
def test_the_entries_of_two_ports_in_any_order(read, form):
    rng = np.random.default_rng(0)
    values, order = rng.normal(size=(60, 16, 2)) @ [1, 1j], rng.permutation(16)
    titles = [
        form.format(a="dq"[r % 2], i=r // 2 + 1, b="dq"[c % 2], j=c // 2 + 1, r=r + 1, c=c + 1)
        for r, c in (divmod(k, 4) for k in order)
    ]
    flip = np.diag([1, -1, 1, -1])
    scan = read(titles, values[:, order], q_axis="lags")
    np.testing.assert_allclose(scan.admittance, flip @ values.reshape(-1, 4, 4) @ flip)


WORDS = [*"YZdqpn+-_( )0129", "mS", "pu", "dB", "deg", "Re ", "Im ", "ohm", "9" * 40]


@quick
@given(
    st.sampled_from([4, 8, 16]), st.lists(st.lists(st.sampled_from(WORDS), max_size=6), min_size=1)
)
def test_any_titles_give_a_scan_or_a_clear_error(tmp_path_factory, width, words):
    titles = ["".join(words[k % len(words)]) for k in range(width)]
    columns = np.tile(abs(FLAT) if width == 8 else FLAT, width // 4)
    path = saved(tmp_path_factory.mktemp("scan") / "scan.txt", titles, columns)
    try:
        assert np.isfinite(read_scan(read_table(path), None, ScanFormat(**PLAIN)).admittance).all()
    except InputError as error:
        assert "scan.txt" in str(error)
