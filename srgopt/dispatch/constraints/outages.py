"""What ties the state after an outage to the intact one."""

import numpy as np

from srgopt.dispatch.algebra import ONE, ZERO
from srgopt.dispatch.constraints.variables import MOST_SPEED, UNITS, AcState
from srgopt.powerflow.holds import HOLD_POWER
from srgopt.system.plants import OFF
from srgopt.system.point import VA, VM

REACH = np.array([1.0, 1.0, 0.25])
"""The half-widths in (i_d, i_q, vm_pu) over which a tangent is trusted, for a reach of 1."""


def generator_hold(after: AcState) -> None:
    """A generator keeps P, and vm at its bus or else Q, unless it is switched off.

    Only one that may be switched off needs a row: the others share the intact state's variables.
    """
    model = after.model
    if intact := after.intact:
        for unit in np.flatnonzero(after.regulating & after.own["vm"][after.unit_rows]):
            now, before = (state.vm[after.unit_rows[unit]] for state in (after, intact))
            drift = model.allowance(model.upper[now] - model.lower[now], after.status.stopped[unit])
            model.total(0.0, 0.0, ([1.0, -1.0, 1.0], [now, before, drift]))


def generator_pickup(after: AcState) -> None:
    """P after = P before + share·(the lost plant's P), for each generator that does not balance."""
    if (intact := after.intact) and len(
        units := np.setdiff1d(np.flatnonzero(after.pickup), after.slack_units)
    ):
        scenario = after.scenario
        (lost,) = *intact.generator_p[scenario.lost_generators], *intact.p[scenario.lost_converters]
        change = (1.0, after.generator_p[units]), (-1.0, intact.generator_p[units])
        after.model.rows(0.0, 0.0, *change, (-after.pickup[units], np.full(len(units), lost)))


def converter_hold(after: AcState) -> None:
    """z·H·z + misfit is the same before and after, for both references of the plant's choice.

    The misfit is a tangent, for references that are not quadratic. In an island of converters
    alone, the first one falls by droop·(the change of frequency).
    """
    model, intact, near = after.model, after.intact, after.guidance.near
    if intact is None:
        return
    for k, plant in enumerate(after.scenario.converters):
        switches = after.status.choices[k]
        for choice, switch in switches.items():
            if choice == OFF or switch == ZERO or k in after.slack_plants or not after.connected[k]:
                continue
            hold = after.problem.holds.get((plant.name, choice), HOLD_POWER)
            pair = np.array([intact.coordinates[k], after.coordinates[k]])
            largest = np.array([1.0, 1.0, 1.0, model.upper[pair[1, VM]]])
            spans = 2 * largest @ abs(hold.forms) @ largest
            rows = model.rows(np.zeros(2), 0.0)
            form, i, j = np.nonzero(hold.forms)
            for sign, own in zip((-1.0, 1.0), pair, strict=True):
                z = np.append(ONE, own[:VA])
                model.add_product(rows[form], sign * hold.forms[form, i, j], z[i], z[j])
            if hold.droop and after.speed[k] != ZERO:
                model.add(rows[:1], hold.droop, after.speed[k : k + 1])
                spans[0] += abs(hold.droop) * MOST_SPEED
            if hold.true and near:
                at = np.array(
                    [near[s].coordinates(after.scenario)[k] for s in (0, after.place.state)]
                )
                misfit = hold.misfit(*at) / np.append(1.0, [UNITS, UNITS])
                model.add(rows[:, None], misfit, np.append(ONE, pair))
                spans += 2 * abs(misfit).sum(axis=1)
                if np.isfinite(room := after.guidance.reach * REACH).all():
                    tag = after.tag("trust region", "converter", k, softness=10.0)
                    low, high = at[1, :VA] - room, at[1, :VA] + room
                    model.rows(low, high, (1.0, pair[1, :VA]), tag=tag)
            if others := [other for other in switches.values() if other != switch]:
                model.add(rows, 1.0, [model.allowance(span, others) for span in spans])


def outage_swing(after: AcState) -> None:
    """|after − before| <= limit, for the voltage and the angle at each converter."""
    limit = (after.guidance.swings or {}).get(after.place.state)
    if after.intact and limit is not None:
        before, now = (state.coordinates[:, VM:] for state in (after.intact, after))
        moving = before != now
        tag = after.tag("outage swing", "converter", np.nonzero(moving)[0])
        after.model.rows(-limit, limit, (1.0, now[moving]), (-1.0, before[moving]), tag=tag)
