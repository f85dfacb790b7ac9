"""`[[whatif]]`: named changes to a scenario."""

from srgopt.system.settings import Name, NonNegative, Table


class WhatIf(Table):
    """One named variant of the scenario."""

    name: Name
    load_scale: NonNegative | None = None
