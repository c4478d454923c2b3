"""MAVLink on the wire: links, framing, services and tunnel payloads."""
