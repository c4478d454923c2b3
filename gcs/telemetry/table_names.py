"""Which table a MAVLink message goes to, live and from a log alike.

ATTITUDE                    from the vehicle's autopilot
NAMED_VALUE_FLOAT[climb]    one instance of a message that has several
ODOMETRY@197                from another component of the vehicle
"""

from onboard.protocol.dialect import Layout

# What came in a file is recorded as messages from this component of the vehicle, as by MAVProxy.
RESTATING_COMPONENT = 190
PARAMETER_TABLES = (f"PARAM_VALUE@{RESTATING_COMPONENT}", "PARAM_VALUE")

# Instance 0 keeps the plain name, since most vehicles have no other.
_PLAIN_INSTANCES = (None, 0, "")


def instance_field(layout: Layout) -> str | None:
    return "payload_type" if layout.name == "TUNNEL" else layout.instance_field


def table_name(
    message: str, instance: int | str | None = None, component: int | None = None
) -> str:
    """`component` is None for the autopilot."""
    name = message if instance in _PLAIN_INSTANCES else f"{message}[{instance}]"
    return name if component is None else f"{name}@{component}"
