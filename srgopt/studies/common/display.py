"""How every study's result shows itself at a prompt and in a notebook."""

from importlib import import_module
from typing import TYPE_CHECKING

from srgopt.system.brief import Brief

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Drawing belongs to `report`, which stands on the studies. So it is found by name when a user
# asks for it, as pandas finds its plotting backend, and no study may call it.
_BACKEND = "srgopt.report.notebook"


class Displayed(Brief):
    """A result with a short `repr`, a table in notebooks, and pictures."""

    def plot(self, section: str | None = None) -> "Figure":
        """The pictures of one section of the report, as a pyplot figure.

        The default is the first section that has any. Another name, such as "modes" or "network",
        picks that one, and an unknown name raises `InputError` with those that there are.
        """
        figure: Figure = import_module(_BACKEND).figure(self, section)
        return figure

    def _repr_html_(self) -> str:
        return str(import_module(_BACKEND).summary(self))
