"""An arm's joint efforts, as a linear function of its links' inertias and its joints' friction.

Over a window, the term M(q) v' is summed with each step's slope for v'. That sum telescopes to the
change of momentum, so no acceleration is estimated.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sme_ros.arrays import Floats, Mask, finite_array, one_of
from sme_ros.model.dynamics import Dynamics
from sme_ros.model.inertia import PARAMETERS, change_of_frame
from sme_ros.model.samples import Tally
from sme_ros.model.system import SystemModel
from sme_ros.model.urdf import Urdf
from sme_ros.status import InputError

GRAVITY = (0.0, 0.0, -9.81)
JOINT_TERMS = ("coulomb", "slow_coulomb", "viscous", "rotor_inertia", "offset")
_COULOMB_SPEEDS = 0.005, 0.05
"""Dry friction sets in as a mix of tanh(v / s) for these two speeds s, in rad/s or m/s."""
GEAR_TERMS = ("curved_viscous", "load_friction")
"""Friction that grows with the square root of the speed, and with the size of the load."""
_GEARED = 0.03
_STILL_SPEED = 0.02
_MAX_STILLNESS = 0.01
"""A joint with less has moved throughout a window, at 0.05 rad/s or more."""


class Windows(NamedTuple):
    """Means over N windows, for the m joints with an effort or for all n joints."""

    regressors: Floats
    """N × m × parameters of the arm: ten for each link, then `JOINT_TERMS` for each joint."""
    efforts: Floats
    motion: Floats
    """N × 3 × n: position, speed, and the size of the acceleration."""
    stillness: Floats
    """N × m: the share of the time for which the joint stood still."""
    steps: Floats
    """N: the time between samples."""
    velocities: Floats
    """N × m."""

    @property
    def moving(self) -> Mask:
        """N × m: whether the joint moved throughout, and did not turn round."""
        return self.stillness < _MAX_STILLNESS

    def select(self, chosen: Mask | slice) -> Windows:
        return Windows(*(array[chosen] for array in self))


class Arm(Dynamics):
    """The joints that carry `frame`, with those that mimic them. All others stay at zero.

    `gains` names the joints whose effort is known, and turns that into N m or N. `locked` joints
    stay at the given positions. `gravity` is in the frame of the URDF's root link.
    """

    def __init__(
        self,
        urdf: Urdf,
        frame: str,
        gains: Mapping[str, float],
        *,
        locked: Mapping[str, float] | None = None,
        gravity: ArrayLike = GRAVITY,
        has_velocities: bool = True,
    ) -> None:
        self.urdf, self.frame, self.has_velocities = urdf, frame, has_velocities
        self.locked = dict(locked or {})
        self.gravity = finite_array(gravity, "gravity", (3,))
        self.joints = moving_joints(urdf, frame, self.locked)
        for joint, gain in gains.items():
            one_of(joint, "joint with an effort", self.joints)
            if not finite_array(gain, f"the gain of {joint}", ()):
                raise InputError(f"the gain of {joint} is zero")
        self.gains = {joint: float(gains[joint]) for joint in self.joints if joint in gains}
        if not self.gains:
            raise InputError(f"no effort is known for any of {', '.join(self.joints)}")
        self.measured = [self.joints.index(joint) for joint in self.gains]
        self.is_continuous = np.array([urdf.kind(joint) == "continuous" for joint in self.joints])
        self.labels = tuple(f"{joint}/effort" for joint in self.gains)
        self.orders = (1 if has_velocities else 2,) * len(self.gains)
        self.identity = [str(urdf), frame, self.gains, self.locked, self.gravity.tolist()]
        self.links = self._tree.links

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_tree"}

    def model(self, dynamics: Dynamics | None = None, **settings: Any) -> SystemModel:
        """A model of this arm's signals. Its own dynamics give what `windows` reads."""
        places = range(len(self.joints))
        joints = {f"q{i}": f"{self.joints[i]}/position" for i in places}
        if self.has_velocities:
            joints |= {f"v{i}": f"{self.joints[i]}/velocity" for i in places}
        efforts = {f"effort{i}": f"{self.joints[i]}/effort" for i in self.measured}
        return SystemModel(
            states=list(joints),
            inputs=list(efforts),
            interpolated=list(efforts),
            angles=[f"q{i}" for i in places if self.is_continuous[i]],
            joints=joints | efforts,
            parameters=PARAMETERS,
            dynamics=dynamics or self,
            norm=np.inf,
            **settings,
        )

    @property
    def nominal(self) -> Floats:
        """The arm's parameters by its URDF, with no friction."""
        return np.append(self._tree.inertias, np.zeros(len(JOINT_TERMS) * len(self.gains)))

    @property
    def reach(self) -> float:
        """The sum of the distances from joint to joint, and on to the frame."""
        return self._tree.reach

    @cached_property
    def payload_map(self) -> Floats:
        """What the parameters of a body, fixed in `frame`, add to those of the arm."""
        matrix = np.zeros((len(self.nominal), 10))
        first = 10 * self._tree.tool_link
        matrix[first : first + 10] = change_of_frame(self._tree.link_t_tool)
        return matrix

    def regressors(self, q: Floats, v: Floats, a: Floats, gravity: Floats | None = None) -> Floats:
        """N × m × parameters, for N rows of positions, velocities and accelerations."""
        inertial = self._tree.regressors(q, v, a, self.gravity if gravity is None else gravity)
        v, a, m = v[:, self.measured], a[:, self.measured], len(self.measured)
        dry = [np.tanh(v / speed) for speed in _COULOMB_SPEEDS]
        own = np.zeros((len(q), m, m, len(JOINT_TERMS)))
        own[:, range(m), range(m)] = np.stack([*dry, v, a, np.ones_like(v)], axis=-1)
        return np.concatenate([inertial[:, self.measured], own.reshape(len(q), m, -1)], axis=-1)

    def evaluate(self, signals: Mapping[str, Floats], parameters: Sequence[str]) -> Floats:
        """Make a row [regressor | the motion, 1, the step | effort] for each measured joint."""
        names = ("q{}", "v{}", "v{}'") if self.has_velocities else ("q{}", "q{}'", "q{}''")
        places = range(len(self.joints))
        q, v, a = (np.column_stack([signals[name.format(i)] for i in places]) for name in names)
        efforts = np.column_stack([signals[f"effort{i}"] for i in self.measured])
        position = np.where(self.is_continuous, np.sin(q), q)
        stillness = 1 - np.abs(np.tanh(v / _STILL_SPEED))
        motion = [position, np.cos(q), np.abs(v), a, stillness, np.ones(len(q)), signals["dt"]]
        shared = np.repeat(np.column_stack(motion)[:, None], len(self.measured), axis=1)
        target = (efforts * list(self.gains.values()))[..., None]
        return np.concatenate([self.regressors(q, v, a), shared, target], axis=-1)

    def conclude(self, rows: Floats, bounds: Floats, tally: Tally) -> tuple[Mask, Floats, Floats]:
        """A baseline holds all of a log's windows, and single precision halves their memory."""
        return super().conclude(self.means(rows).astype(np.float32), bounds, tally)

    def means(self, integrals: Floats) -> Floats:
        """Divide each window's integrals of `evaluate` by that of its column of ones."""
        return integrals / integrals[:, :1, -3:-2]

    def windows(self, means: Floats, efforts: Floats) -> Windows:
        """Name the columns of `means`, the last of which is given as `efforts`."""
        count = len(self.nominal)
        shared, efforts = means[:, 0, count:].astype(float), efforts.astype(float)
        position, cosine, speed, acceleration, stillness = np.split(shared[:, :-2], 5, 1)
        position = np.where(self.is_continuous, np.arctan2(position, cosine), position)
        motion = np.stack([position, speed, np.abs(acceleration)], axis=1)
        regressors, stillness = means[..., :count], stillness[:, self.measured]
        velocities = self._own_terms(regressors)[..., JOINT_TERMS.index("viscous")]
        return Windows(regressors, efforts, motion, stillness, shared[:, -1], velocities)

    def with_gears(self, windows: Windows, parameters: Floats) -> Floats:
        """The windows' regressors, followed by a column for each of `GEAR_TERMS` and each joint.

        The load on a joint's gears is its measured effort, less the joint's own terms as the
        `parameters` give them.
        """
        m, terms = len(self.measured), self._own_terms(windows.regressors)
        direction = terms[..., JOINT_TERMS.index("slow_coulomb")]
        curved = direction * np.sqrt(np.abs(windows.velocities))
        own = (terms * self.joint_terms(parameters)).sum(axis=-1) + curved * parameters[-2 * m : -m]
        columns = curved, direction * np.abs(windows.efforts - own)
        return np.dstack([windows.regressors, *(x[..., None] * np.eye(m) for x in columns)])

    def friction(self, regressors: Floats, parameters: Floats) -> Floats:
        """N × m × 2: the dry and the viscous friction, for the regressors of `with_gears`."""
        m, terms = len(self.measured), self._own_terms(regressors)
        curved, loaded = (regressors[..., x] @ parameters[x] for x in np.s_[-2 * m : -m, -m:])
        total = (terms * self.joint_terms(parameters))[..., :3].sum(axis=-1) + curved
        dry = terms[..., JOINT_TERMS.index("slow_coulomb")] * self.dry_friction(parameters)
        return np.dstack([dry + loaded, total - dry])

    def dry_friction(self, parameters: Floats) -> Floats:
        """Each joint's friction without load, at the lowest speed at which it counts as moving."""
        m, speed = len(self.measured), _COULOMB_SPEEDS[1]
        slow = self.joint_terms(parameters)[:, :2] @ [1, math.tanh(1)]
        return np.asarray(slow + math.tanh(1) * math.sqrt(speed) * parameters[-2 * m : -m])

    def shows_gears(self, parameters: Floats) -> bool:
        """Whether the friction of most joints grows with their load."""
        return bool(np.median(parameters[-len(self.measured) :]) > _GEARED)

    def joint_terms(self, parameters: Floats) -> Floats:
        """The parameters of `JOINT_TERMS`, in a row for each joint."""
        return parameters[10 * len(self.links) : len(self.nominal)].reshape(len(self.measured), -1)

    def _own_terms(self, regressors: Floats) -> Floats:
        """N × m × `JOINT_TERMS`: each joint's own columns."""
        rows = np.arange(len(self.measured))[:, None]
        columns = 10 * len(self.links) + len(JOINT_TERMS) * rows + np.arange(len(JOINT_TERMS))
        return regressors[:, rows, columns]

    def rescaled(self, factors: Floats) -> Arm:
        """The same arm, with its gains multiplied by these factors."""
        gains = dict(zip(self.gains, factors * list(self.gains.values()), strict=True))
        return Arm(
            self.urdf,
            self.frame,
            gains,
            locked=self.locked,
            gravity=self.gravity,
            has_velocities=self.has_velocities,
        )

    @cached_property
    def _tree(self) -> _Tree:
        return _Tree(self.urdf, self.frame, self.joints, self.locked)


def moving_joints(urdf: Urdf, frame: str, locked: Mapping[str, float]) -> tuple[str, ...]:
    """The joints whose positions set that of `frame`, from the root outward."""
    leaders = dict.fromkeys(urdf.coupling(joint).leader for joint in urdf.chain(frame))
    for joint in locked:
        one_of(joint, "joint to lock", leaders)
    if not (joints := tuple(joint for joint in leaders if joint not in locked)):
        raise InputError(f"no joint moves the frame {frame!r}; name the tool's link")
    return joints


class _Tree:
    """Pinocchio's model, whose coordinates are coupling @ q + offsets for the joints' own q."""

    def __init__(
        self, urdf: Urdf, frame: str, joints: Sequence[str], locked: Mapping[str, float]
    ) -> None:
        pinocchio = import_pinocchio()
        couplings = urdf.followers([*joints, *locked])
        try:
            self._model = model = pinocchio.buildModelFromXML(urdf.with_only(couplings))
        except (ValueError, RuntimeError) as error:
            raise InputError(f"Pinocchio cannot read the URDF: {error}") from None
        self._data, self._regressor = model.createData(), pinocchio.computeJointTorqueRegressor
        self.links: tuple[str, ...] = tuple(model.names)[1:]
        """Each link is named by the joint that carries it."""
        self._coupling = np.zeros((len(self.links), len(joints)))
        self._offsets = np.zeros(len(self.links))
        for row, (leader, multiplier, offset) in enumerate(map(couplings.__getitem__, self.links)):
            self._offsets[row] = offset + multiplier * locked.get(leader, 0.0)
            if leader in joints:
                self._coupling[row, joints.index(leader)] = multiplier
        self.inertias = np.ravel([body.toDynamicParameters() for body in model.inertias][1:])
        tool = model.frames[model.getFrameId(frame, pinocchio.FrameType.BODY)]
        self.tool_link: int = (getattr(tool, "parentJoint", None) or tool.parent) - 1
        self.link_t_tool: Floats = tool.placement.homogeneous
        places = [*list(model.jointPlacements)[2:], tool.placement]
        self.reach = float(sum(np.linalg.norm(place.translation) for place in places))

    def regressors(self, q: Floats, v: Floats, a: Floats, gravity: Floats) -> Floats:
        """By virtual work, a joint's effort is its own plus its followers' times their ratios."""
        model, data, coupling = self._model, self._data, self._coupling
        model.gravity.linear = gravity
        rows = np.empty((len(q), len(self.links), len(self.inertias)))
        states = zip(q @ coupling.T + self._offsets, v @ coupling.T, a @ coupling.T, strict=True)
        for index, state in enumerate(states):
            rows[index] = self._regressor(model, data, *state)
        return coupling.T @ rows


def import_pinocchio() -> Any:
    try:
        import pinocchio
    except ImportError as error:
        raise ModuleNotFoundError(_NO_PINOCCHIO, name="pinocchio") from error
    if not hasattr(pinocchio, "buildModelFromXML"):  # PyPI has another package of this name.
        raise ModuleNotFoundError(_NO_PINOCCHIO, name="pinocchio")
    return pinocchio


_NO_PINOCCHIO = (
    "an arm's dynamics need Pinocchio: `sudo apt install ros-$ROS_DISTRO-pinocchio`, or without"
    " ROS `pip install pin`"
)
