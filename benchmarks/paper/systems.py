"""The paper's simulated systems, each as the set of parameters that agree with one trajectory."""

import math
from itertools import pairwise

import numpy as np

from sme_ros.demo.scene import PENDULUM_BOUND, simulate_pendulum
from sme_ros.sets import SemialgebraicSet, norm_at_most, variables


def in_ball(random: np.random.Generator, size: int, bound: float) -> np.ndarray:
    direction = random.normal(size=size)
    return bound * random.random() ** (1 / size) * direction / np.linalg.norm(direction)


def linear_system(states: int, steps: int, bound: float, seed: int) -> SemialgebraicSet:
    """x' = Ax + Bu + w, with B known and as many inputs as states."""
    random = np.random.default_rng(seed)
    left, values, right = np.linalg.svd(random.normal(size=(states, states)))
    a, b = left * np.minimum(values, 1) @ right, random.normal(size=(states, states))
    unknown = variables(states**2).reshape(states, states)
    state, inequalities = random.normal(size=states), []
    for _ in range(steps):
        unforced = a @ state + in_ball(random, states, bound)
        inequalities += norm_at_most(unforced - unknown @ state, bound)
        state = unforced + b @ random.normal(size=states)
    return SemialgebraicSet(inequalities)


def chain_system(coupling: float, steps: int, seed: int) -> SemialgebraicSet:
    """x' = (θ₁x₂ + w₁, θ₂x₃, w₂), with θ₁ = 1. A weak coupling θ₂ hides θ₁."""
    random, (first, second) = np.random.default_rng(seed), variables(2)
    state, inequalities = np.zeros(3), []
    for _ in range(steps):
        noise = in_ball(random, 2, 0.1)
        after = np.array([state[1] + noise[0], coupling * state[2], noise[1]])
        inequalities += norm_at_most(after - [first * state[1], second * state[2], 0], 0.1)
        state = after
    return SemialgebraicSet(inequalities)


def pendulum_system(steps: int, seed: int = 0) -> SemialgebraicSet:
    damping, gain, gravity = variables(3)
    period, inequalities = 0.01, []
    for before, after in pairwise(simulate_pendulum(steps + 1, period=period, seed=seed)):
        (angle, velocity), (torque,) = before.state, before.input
        turn = math.remainder(after.state[0] - angle - period * velocity, math.tau)
        acceleration = gain * torque - damping * velocity - gravity * math.sin(angle)
        push = after.state[1] - velocity - period * acceleration
        inequalities += norm_at_most([turn, push], PENDULUM_BOUND)
    return SemialgebraicSet(inequalities)
