"""Certified small-signal stable dispatch for grids full of converters.

Each name is imported when it is first used, so that `import srgopt` costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from srgopt.certification.certificate import Certificate as Certificate
    from srgopt.certification.refusal import NotCertifiedError as NotCertifiedError
    from srgopt.certification.storage import read_certificates as read_certificates
    from srgopt.dispatch.export.embed import add_to_pyomo as add_to_pyomo
    from srgopt.dispatch.export.embed import cvxpy_constraints as cvxpy_constraints
    from srgopt.dynamics.devices.blocks import BlockModel as BlockModel
    from srgopt.dynamics.devices.blocks import Blocks as Blocks
    from srgopt.dynamics.devices.lpv import AffineLpv as AffineLpv
    from srgopt.dynamics.devices.lpv import fit_lpv as fit_lpv
    from srgopt.dynamics.devices.lpv_forms import gfl_lpv as gfl_lpv
    from srgopt.dynamics.devices.lpv_forms import gfm_form as gfm_form
    from srgopt.formats.scenario import load_scenario as load_scenario
    from srgopt.formats.scenario import scenario_from_dict as scenario_from_dict
    from srgopt.report import save as save
    from srgopt.report import show as show
    from srgopt.report.exports import write_cases as write_cases
    from srgopt.report.exports import write_model as write_model
    from srgopt.studies.certify import Envelope as Envelope
    from srgopt.studies.certify import certify as certify
    from srgopt.studies.check.run import Check as Check
    from srgopt.studies.check.run import check as check
    from srgopt.studies.common.results import PeriodResult as PeriodResult
    from srgopt.studies.common.results import Plan as Plan
    from srgopt.studies.correct.run import Corrected as Corrected
    from srgopt.studies.correct.run import correct as correct
    from srgopt.studies.plan.run import plan as plan
    from srgopt.studies.scans.check import ScanVerdict as ScanVerdict
    from srgopt.studies.scans.check import check_scans as check_scans
    from srgopt.studies.scans.export import export_scans as export_scans
    from srgopt.studies.simulate import Simulation as Simulation
    from srgopt.studies.simulate import simulate as simulate
    from srgopt.studies.whatif.comparison import Comparison as Comparison
    from srgopt.studies.whatif.run import whatif as whatif
    from srgopt.system.errors import InputError as InputError
    from srgopt.system.errors import SolverError as SolverError
    from srgopt.system.errors import SrgoptError as SrgoptError
    from srgopt.system.scenario import Scenario as Scenario

    __version__: str

# A public name has one line here, and one above for type checkers.
_HOMES = {
    "load_scenario": "formats.scenario",
    "scenario_from_dict": "formats.scenario",
    "plan": "studies.plan.run",
    "certify": "studies.certify",
    "check": "studies.check.run",
    "Check": "studies.check.run",
    "correct": "studies.correct.run",
    "Corrected": "studies.correct.run",
    "simulate": "studies.simulate",
    "Simulation": "studies.simulate",
    "whatif": "studies.whatif.run",
    "check_scans": "studies.scans.check",
    "export_scans": "studies.scans.export",
    "ScanVerdict": "studies.scans.check",
    "save": "report",
    "show": "report",
    "write_cases": "report.exports",
    "write_model": "report.exports",
    "read_certificates": "certification.storage",
    "add_to_pyomo": "dispatch.export.embed",
    "cvxpy_constraints": "dispatch.export.embed",
    "gfl_lpv": "dynamics.devices.lpv_forms",
    "gfm_form": "dynamics.devices.lpv_forms",
    "fit_lpv": "dynamics.devices.lpv",
    "BlockModel": "dynamics.devices.blocks",
    "Blocks": "dynamics.devices.blocks",
    "AffineLpv": "dynamics.devices.lpv",
    "Scenario": "system.scenario",
    "Plan": "studies.common.results",
    "PeriodResult": "studies.common.results",
    "Envelope": "studies.certify",
    "Comparison": "studies.whatif.comparison",
    "Certificate": "certification.certificate",
    "SrgoptError": "system.errors",
    "InputError": "system.errors",
    "SolverError": "system.errors",
    "NotCertifiedError": "certification.refusal",
}

if not TYPE_CHECKING:
    __all__ = list(_HOMES)

    def __getattr__(name: str) -> object:
        if name == "__version__":
            return import_module("importlib.metadata").version("srgopt")
        if name not in _HOMES:
            raise AttributeError(f"module 'srgopt' has no attribute {name!r}")
        return getattr(import_module(f"srgopt.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return [*_HOMES, "__version__"]
