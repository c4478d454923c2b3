"""What kind of radio is on the port, from its answers, and what it can carry."""

from collections.abc import Mapping
from typing import NamedTuple, Self

from onboard.protocol.xbee.frames import BROADCAST

# Only 802.15.4 firmware knows A1, and only ZigBee firmware ZS. Series 1 does not know NP.
QUESTIONS = ("AP", "A1", "ZS", "NP", "EE", "DH", "DL")

IEEE, ZIGBEE, DIGIMESH = "802.15.4", "ZigBee", "DigiMesh"

# Digi's figures, plain and encrypted: the bytes that fit one packet, and bits a second in one hop.
_PAYLOAD_BYTES = {IEEE: (100, 95), ZIGBEE: (84, 66), DIGIMESH: (73, 73)}
_AIR_BITS_PER_S = {IEEE: (80_000, 47_000), ZIGBEE: (35_000, 19_000), DIGIMESH: (27_000, 20_500)}
_SMALLEST_PAYLOAD_BYTES = 32


class Model(NamedTuple):
    family: str
    payload_bytes: int
    packet_air_s: float
    destination: int  # DH and DL: where it sends until it has heard someone

    @classmethod
    def of(cls, given: Mapping[str, int | None]) -> Self:
        """None stands for a question that the radio does not know. Silence gets a wary guess."""
        answers = dict.fromkeys(QUESTIONS) | dict(given)
        is_zigbee = answers["ZS"] is not None or "A1" not in given
        family = ZIGBEE if is_zigbee else DIGIMESH if answers["A1"] is None else IEEE
        encrypted = bool(answers["EE"])
        payload = _PAYLOAD_BYTES[family][encrypted]
        return cls(
            family,
            max(min(payload, answers["NP"] or payload), _SMALLEST_PAYLOAD_BYTES),
            8 * payload / _AIR_BITS_PER_S[family][encrypted],
            ((answers["DH"] or 0) & 0xFFFF_FFFF) << 32 | (answers["DL"] or 0) & 0xFFFF_FFFF,
        )

    @property
    def floods(self) -> bool:
        """A mesh repeats each broadcast from every node, and bears about one a second."""
        return self.family != IEEE and self.destination == BROADCAST

    def smaller(self) -> Self:
        return self._replace(payload_bytes=max(self.payload_bytes - 8, _SMALLEST_PAYLOAD_BYTES))
