"""Shipped system models, their recordings, and linear programs to check results against."""

import dataclasses

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import linprog

from sme_ros.io.sysid.log_files import read_rows
from sme_ros.io.sysid.models import read_system
from sme_ros.model.samples import Sample
from sme_ros.model.stream import EquationStream
from sme_ros.model.windows import Equations
from support.shared import ROOT, shared

DFKI_LOG = "data/dfki_pendulum/control_method_direct_collocation/data_measured.csv"
MULTIARM_LOG = "data/multiarm_pendulum/SingleDataFreeSwing_1_Dt_0_0001.mat"
MOTOR_TRUTH = (5e-3, 1.2, 0.05, 2e-5, 1e-5, 2e-3)


def config(name):
    return ROOT / "config" / f"{name}.yaml"


def shipped(name, /, **changes):
    return dataclasses.replace(read_system(config(name)), **changes)


def real_samples(name):
    if name == "dfki_pendulum":
        return read_rows(shared(DFKI_LOG), shipped(name), {})
    return read_rows(shared(MULTIARM_LOG), shipped(name), {"angle": "Theta1"})


@dataclasses.dataclass
class Command:
    """Marks a message in `equations_of` as one of the command stream."""

    message: object


def equations_of(model, messages, flush_every=None, **settings):
    """All the equations that the messages give, or None, and the tally."""
    batches = []
    stream = EquationStream(model, batches.append, retract=batches.clear, **settings)
    for count, message in enumerate(messages, 1):
        if isinstance(message, Command):
            stream.feed_command(message.message)
        else:
            stream.feed(message)
        if flush_every and count % flush_every == 0:
            stream.flush()
    stream.finish()
    return Equations.join(batches) if batches else None, stream.tally


def residuals(equations, parameters):
    return equations.targets - equations.regressors @ np.asarray(parameters)


def extreme_points(equations, bound):
    """Where each parameter is least and greatest with every |residual| ≤ bound: n × 2 × n."""
    n = equations.regressors.shape[-1]
    a, b = equations.regressors.reshape(-1, n), equations.targets.ravel()
    slabs = {"A_ub": np.vstack([a, -a]) / bound, "b_ub": np.concatenate([b, -b]) / bound + 1}
    return np.array(
        [
            [linprog(s * e, **slabs, bounds=(None, None), method="highs").x for s in (1, -1)]
            for e in np.eye(n)
        ]
    )


def simulate_motor(count, seed=0):
    """The motor of config/dc_motor.yaml at 1 kHz, turning one way under steps of voltage."""
    inductance, resistance, k, inertia, viscous, coulomb = MOTOR_TRUTH

    def rates(_, state, voltage):
        current, speed = state
        return [
            (voltage - resistance * current - k * speed) / inductance,
            (k * current - viscous * speed - coulomb) / inertia,
        ]

    state, times = [0.1, 100.0], np.arange(26) / 1000
    for step, voltage in enumerate(np.random.default_rng(seed).uniform(3, 12, count // 25)):
        run = solve_ivp(rates, times[[0, -1]], state, t_eval=times, args=[voltage], rtol=1e-9)
        *states, state = run.y.T
        for index, point in enumerate(states):
            yield Sample((25 * step + index) / 1000, point, [voltage])
