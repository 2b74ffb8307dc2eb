"""Quality of service: the user's overrides, and why a publisher cannot be heard."""

from collections.abc import Mapping
from copy import copy
from typing import Any

from rclpy.qos import (
    DurabilityPolicy,
    HistoryPolicy,
    QoSPolicyKind,
    QoSProfile,
    ReliabilityPolicy,
)
from rclpy.qos_overriding_options import QoSOverridingOptions

from sme_ros.arrays import one_of, whole_number

try:
    import rclpy.event_handler as events
except ImportError:  # Humble
    import rclpy.qos_event as events  # type: ignore[no-redef]  # noqa: F401

_CHOICES = {
    "reliability": (ReliabilityPolicy.RELIABLE, ReliabilityPolicy.BEST_EFFORT),
    "durability": (DurabilityPolicy.TRANSIENT_LOCAL, DurabilityPolicy.VOLATILE),
    "history": (HistoryPolicy.KEEP_ALL, HistoryPolicy.KEEP_LAST),
    "depth": (),
}
"""The policies that can be overridden, and their values, the weaker last."""

OVERRIDABLE = QoSOverridingOptions(tuple(QoSPolicyKind[name.upper()] for name in _CHOICES))


def override_name(topic: str, entity: str, policy: str) -> str:
    return f"qos_overrides.{topic}.{entity}.{policy}"


def apply_short_overrides(
    qos: QoSProfile, topic: str, entity: str, unused: dict[str, Any]
) -> QoSProfile:
    """`qos` with the overrides that name `topic` with no namespace, which leave `unused`.

    rclpy knows only the full name, so one file could not serve a node in two namespaces.
    """
    qos = copy(qos)
    for policy, choices in _CHOICES.items():
        by_word: Mapping[str, Any] = {choice.name.lower(): choice for choice in choices}
        for name in (override_name(short, entity, policy) for short in (topic, f"/{topic}")):
            if (word := unused.pop(name, None)) is not None:
                value = (
                    by_word[one_of(word, name, by_word)] if choices else whole_number(word, name)
                )
                setattr(qos, policy, value)
    return qos


def incompatibility(topic: str, offered: QoSProfile, requested: QoSProfile) -> str | None:
    """Why nothing can arrive from a publisher that offers this, if that is so."""
    for policy in ("reliability", "durability"):
        weaker = _CHOICES[policy][-1]
        if getattr(offered, policy) == weaker != getattr(requested, policy):
            value = weaker.name.lower()
            return (
                f"QoS mismatch on {topic}: a publisher is {value}, so nothing arrives from it. "
                f"Change it, or set {override_name(topic, 'subscription', policy)} to {value}"
            )
    return None
