"""The report of an envelope."""

from srgopt.certify.storage import FORMAT, to_json
from srgopt.report.document import Report
from srgopt.studies.certify import Envelope


def describe(envelope: Envelope) -> Report:
    regions = envelope.certificate
    data = {"format": FORMAT, "method": envelope.method, "share": envelope.share}
    data |= {} if regions is None else to_json(regions)
    name = envelope.scenario.name
    return Report("Envelope", name, {}, "certificate.json", data, problem=envelope.message)
