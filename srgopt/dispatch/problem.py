"""What the dispatch is asked, and what it answers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

from srgopt.certification.region import RegionSet
from srgopt.geometry.polygon import Polygon
from srgopt.powerflow.holds import Holds
from srgopt.powerflow.spread import Spread
from srgopt.system.arrays import Floats
from srgopt.system.point import Configuration, OperatingPoint
from srgopt.system.scenario import Scenario
from srgopt.system.settings import Contingency


@dataclass(frozen=True, eq=False)
class Cuts:
    """Linear limits on the converters' coordinates, with which a search steers the dispatch.

    Cut k is `sum(weights[k] * x) <= bounds[k]`, where `x[state, converter]` holds
    (i_d, i_q, vm_pu, va_degree). State 0 is the intact network, and the outages follow.
    A cut may be broken at `penalty` per unit and hour, so cuts never make a problem infeasible.
    """

    weights: Floats
    bounds: Floats
    penalty: float
    box: tuple[Floats, Floats] | None = None
    """Hard bounds on `x[0]`, which may be infinite: a trust region."""


@dataclass(frozen=True, eq=False)
class Period:
    """One period: its own load and availability, and what may restrict it."""

    scenario: Scenario
    pool: tuple[RegionSet, ...] | None = None
    """The dispatch picks one set, takes its configuration, and keeps every converter inside its
    region, with the scenario's clearance, in every state. None means no such limit."""
    configuration: Configuration | None = None
    """The only configuration allowed. None leaves the choice to the model."""
    cuts: Cuts | None = None
    start: OperatingPoint | None = None
    unions: Mapping[str, Sequence[Sequence[Polygon]]] = field(default_factory=dict)
    """For a converter, unions of polygons in (i_d, i_q) that its current must all lie in, with no
    clearance. Each is one disjunction, so one union for each frequency is the literal model."""
    spread: Spread | None = None
    """The room that forecast errors need, in the regions and under the current limits. `solve`
    finds it, for a period with a pool or cuts whose scenario has such errors."""
    modelled: tuple[int, ...] = ()
    """The places of the outages that are likely to bind, as in an earlier answer."""
    after_start: tuple[OperatingPoint, ...] = ()
    """The state after each outage from `start`, which cuts need if outages are screened."""
    turning: bool = True
    """Whether angle windows may be met after a common turn, or only as they stand."""


def generator_name(index: int) -> str:
    """What a correction calls the generator in this row of the case, from 1."""
    return f"generator {index}"


@dataclass(frozen=True, eq=False)
class Correction:
    """Asks for the smallest weighted sum of absolute changes from `origin`, not the least cost.

    A plant is a converter, by its name, or a generator, by `generator_name`. A converter moves
    when its P, Q or choice changes, and a generator when its P, voltage or state does. The P of
    the unit that balances an island is no move, and weighs half, so that it takes up the others'
    moves. Prices in the result
    are in units of weight.
    """

    origin: OperatingPoint
    per_mw: float = 1.0
    per_mvar: float = 0.5
    per_pu_voltage: float = 500.0
    per_choice: float = 25.0
    """The weight of a change of tuning or mode. Switching on or off weighs twice as much."""
    per_shed_mw: float = 1000.0
    weights: Mapping[str, float] = field(default_factory=dict)
    """A factor on all the changes of a plant. By default 1."""
    locked: frozenset[str] = frozenset()
    """Plants that keep all their setpoints. A locked balancing unit keeps its P too."""
    max_move_mw: Mapping[str, float] = field(default_factory=dict)
    max_move_mvar: Mapping[str, float] = field(default_factory=dict)
    """For converters."""
    max_move_pu_voltage: Mapping[str, float] = field(default_factory=dict)
    """For generators."""
    max_moved: int | None = None
    """How many plants may move."""
    exclude: tuple[frozenset[str], ...] = ()
    """The plants that earlier answers moved. At least one of each set stays where it is."""
    allow_shedding: bool = False
    """Load is then shed, but only if there is no answer that sheds none and breaks no cut."""


@dataclass(frozen=True)
class SolverOptions:
    """Which solvers run, and for how long."""

    mip_solver: Literal["highs", "scip"] = "highs"
    ac_solver: Literal["pounce", "pyomo", "ipopt"] = "pounce"
    time_limit_s: float | None = None


@dataclass(frozen=True, eq=False)
class Problem:
    """The cheapest AC-feasible dispatch over one or more periods.

    Ramps, starts, minimum times and stored energy apply if there are several periods, or if the
    only period's scenario has a horizon. Any other period is a snapshot, with no past or future.
    """

    periods: tuple[Period, ...]
    period_hours: float = 1.0
    outages: tuple[Contingency, ...] = ()
    holds: Holds = field(default_factory=dict)
    """What each converter's controls keep through an outage."""
    options: SolverOptions = SolverOptions()
    correction: Correction | None = None
    """Replaces the objective. It needs a problem of one period."""
    runner_up: bool = False
    """Whether the second best set of a pool is found too. It needs periods that nothing links."""
    hasty: bool = False
    """Whether choices that the mixed-integer model finds infeasible are left untried, and a
    first run of the AC solver that fails is the last."""
    routine: bool = False
    """Whether it is one of very many, so that a small one is first given to the dense method."""
    numbers: tuple[int, ...] = ()
    """What messages call periods that nothing links, where they are a part of a horizon."""

    def where(self, index: int) -> str:
        """The start of a message about one of its periods."""
        if self.numbers:
            return f"in period {self.numbers[index]}, "
        return f"in period {index + 1}, " if len(self.periods) > 1 else ""

    @property
    def is_horizon(self) -> bool:
        return len(self.periods) > 1 or self.periods[0].scenario.horizon is not None


@dataclass(frozen=True)
class Binding:
    """A limit that holds a converter back."""

    converter: str
    limit: str
    """"stability", "voltage band", "angle window", "current", "p_max", "p_min", "q_max",
    "q_min", "capability", "bus voltage", "outage swing", "ramp", "energy" or "scanned area"."""
    hz: float | None
    price: float
    """What one more unit of room would save per hour: pu of current or voltage, degree or MW.
    For "energy" it is what one more MWh would save in all."""
    outage: str | None = None


@dataclass(frozen=True, eq=False)
class PeriodDispatch:
    """The answer for one period."""

    point: OperatingPoint
    after_outages: tuple[OperatingPoint, ...]
    cost: float
    """Over the period's length, with its options and starts, and without penalties."""
    chosen: int | None
    """The place in the pool of the regions that it keeps to."""
    price_per_mwh: Floats
    bindings: tuple[Binding, ...]
    cut_prices: Floats
    stored_mwh: Mapping[str, float]
    spread: Spread | None = None
    """Round this very point, where it was asked to leave room for forecast errors."""
    set_costs: Mapping[int, float] = field(default_factory=dict)
    """By place in the pool and cheapest first, the cost in each set that was solved exactly.
    Linked periods have none."""
    modelled: tuple[int, ...] = ()
    """Where outages were screened, the places of those that had to be in the model."""


@dataclass(frozen=True, eq=False)
class Dispatch:
    """The answer. There are periods only with "solved"; otherwise `message` says why not."""

    status: Literal["solved", "infeasible", "failed"]
    periods: tuple[PeriodDispatch, ...] = ()
    message: str = ""
    gap: float | None = None
    """The relative gap of the mixed-integer model, where a time limit stopped it."""

    @classmethod
    def joined(cls, parts: Sequence["Dispatch"]) -> "Dispatch":
        """Of periods that were solved one by one."""
        worst = max(parts, key=lambda x: -1.0 if x.gap is None else x.gap, default=cls("solved"))
        return replace(worst, periods=tuple(part.periods[0] for part in parts))

    @property
    def cost(self) -> float:
        return sum(period.cost for period in self.periods)
