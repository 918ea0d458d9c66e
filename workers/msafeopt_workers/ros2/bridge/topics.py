# mypy: disable-error-code="import-not-found"
"""Joining a topic with the type and the quality of service (QoS) of those who are on it."""

from collections.abc import Callable
from typing import Any

from rclpy.duration import Infinite
from rclpy.qos import (
    DurabilityPolicy,
    QoSCompatibility,
    QoSProfile,
    ReliabilityPolicy,
    qos_check_compatible,
)
from rclpy.subscription import Subscription

from .errors import RosError, nearest
from .loop import EventLoop
from .messages import load_type

_QUEUE = 1000
"""Messages that may wait for us, so that a stall here loses none."""


def subscribe(loop: EventLoop, topic: str, hear: Callable[[Any, float | None], None]) -> Any:
    """`hear` gets each message, and when it was sent by its sender's clock, if rclpy tells that."""
    publishers = _others(loop, topic, loop.node.get_publishers_info_by_topic, "publishes")
    # A reliable subscription would never hear a publisher that only makes its best effort.
    reliable = all(p.qos_profile.reliability == ReliabilityPolicy.RELIABLE for p in publishers)
    reliability = ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT
    qos = QoSProfile(depth=_QUEUE, reliability=reliability)
    message_type = load_type(_type_name(topic, publishers), "msg")

    def with_info(message: Any, info: dict[str, Any]) -> None:
        hear(message, info["source_timestamp"] * 1e-9)

    tells = hasattr(Subscription, "CallbackType")  # Not in Humble.
    callback = with_info if tells else lambda message: hear(message, None)
    return loop.node.create_subscription(message_type, topic, callback, qos)


def check_qos(loop: EventLoop, subscription: Any) -> None:
    """Raise if a publisher cannot reach the subscription, as one that came later may not."""
    for other in loop.node.get_publishers_info_by_topic(subscription.topic_name):
        _check_pair(subscription.topic_name, other, other.qos_profile, subscription.qos_profile)


def why_silent(loop: EventLoop, topic: str) -> str:
    """The end of an error message, where a publisher's QoS explains it."""
    publishers = loop.node.get_publishers_info_by_topic(topic)
    if any(p.qos_profile.durability == DurabilityPolicy.TRANSIENT_LOCAL for p in publishers):
        return (
            ". Its QoS has the durability transient local, which is for a value that is published"
            " once, and a signal must come steadily"
        )
    return ""


def advertise(loop: EventLoop, topic: str) -> tuple[Any, str]:
    """A publisher, and the name of its type.

    Commands are latched only if a subscriber insists, since they then reach latecomers too.
    """
    subscribers = _others(loop, topic, loop.node.get_subscriptions_info_by_topic, "subscribes to")
    latched = any(s.qos_profile.durability == DurabilityPolicy.TRANSIENT_LOCAL for s in subscribers)
    durability = DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE
    # Others report "none" as infinite, and rclpy's check takes our default for less than that.
    no_promises = {"deadline": Infinite, "liveliness_lease_duration": Infinite}
    qos = QoSProfile(depth=1 if latched else 10, durability=durability, **no_promises)
    type_name = _type_name(topic, subscribers)
    return loop.node.create_publisher(load_type(type_name, "msg"), topic, qos), type_name


def await_subscribers(loop: EventLoop, publisher: Any) -> None:
    """A command that nobody gets would leave the robot at rest, which reads as calm."""
    topic = publisher.topic_name
    subscribers = _others(loop, topic, loop.node.get_subscriptions_info_by_topic, "subscribes to")
    for other in subscribers:
        _check_pair(topic, other, publisher.qos_profile, other.qos_profile)

    def all_connected() -> bool:
        everyone = loop.node.get_subscriptions_info_by_topic(topic)
        return bool(publisher.get_subscription_count() >= max(len(everyone), 1))

    if not loop.expect(all_connected):
        raise RosError(f"not every subscriber to {topic} connects; check `ros2 topic info -v`")


def _others(loop: EventLoop, topic: str, find: Callable[[str], list[Any]], verb: str) -> list[Any]:
    def others() -> list[Any]:
        return [end for end in find(topic) if end.node_name != loop.node.get_name()]

    if not loop.expect(others):
        topics = [name for name, _ in loop.node.get_topic_names_and_types() if name != topic]
        raise RosError(f"nothing {verb} {topic}{nearest(topic, topics)}")
    return others()


def _type_name(topic: str, others: list[Any]) -> str:
    names = sorted({other.topic_type for other in others})
    if len(names) > 1:
        raise RosError(f"{topic} is used with several types: {', '.join(names)}")
    return str(names[0])


def _check_pair(topic: str, other: Any, offered: Any, requested: Any) -> None:
    verdict, reason = qos_check_compatible(offered, requested)
    if verdict == QoSCompatibility.ERROR:
        reason = "; ".join(part for part in reason.split(";") if "ERROR" in part)
        who = "a node" if "UNKNOWN" in other.node_name else other.node_name
        raise RosError(f"the QoS on {topic} does not match between us and {who} ({reason})")
