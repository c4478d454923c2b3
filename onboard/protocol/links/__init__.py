"""Byte pipes, chosen by URL."""

from onboard.protocol.links.base import Link
from onboard.protocol.links.serial_port import SerialPort, list_serial_ports
from onboard.protocol.links.urls import open_link

__all__ = ["Link", "SerialPort", "list_serial_ports", "open_link"]
