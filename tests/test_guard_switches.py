"""The switches of benchmarks/guards.py keep up with the source and the tests."""

import pytest

from benchmarks.guards import ROOT, switches


@pytest.mark.parametrize("switch", switches(), ids=lambda switch: switch.name)
def test_a_switch_names_source_text_and_a_test_that_exist(switch):
    compile(switch.applied(), switch.file, "exec")
    file, _, name = switch.test.partition("::")
    assert f"def {name.partition('[')[0]}" in (ROOT / file).read_text(encoding="utf-8")
