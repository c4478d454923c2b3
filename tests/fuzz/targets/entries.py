"""What people type: numbers and link addresses."""

import math

from onboard.common.numbers import parse_number
from onboard.protocol.links.urls import link_options, split_url, without_options
from tests.fuzz.target import Target


def number(data, folder):
    assert math.isfinite(parse_number(data.decode(errors="replace")))


def url(data, folder):
    """Only parsed: nothing is opened."""
    text = data.decode(errors="replace")
    return link_options(text), split_url(without_options(text))


URLS = [b"serial:/dev/ttyUSB0:57600", b"xbee:COM3:9600", b"udpin:127.0.0.1:14550", b"COM3,57600"]

TARGETS = {
    "number": Target(number, lambda _: [b"0,31", b"-1.5e3", b"12"]),
    "url": Target(url, lambda _: URLS),
}
