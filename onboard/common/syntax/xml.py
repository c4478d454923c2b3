"""XML."""

import re
from typing import Any
from xml.etree.ElementTree import Element, ParseError, TreeBuilder, XMLParser

from onboard.common.errors import MavdeckError
from onboard.common.syntax import MAX_DEPTH, TOO_DEEP, syntax_error

MAX_ELEMENTS = 500_000


class _Builder(TreeBuilder):
    """A tree builder that limits the depth."""

    depth = count = 0

    def start(self, tag: Any, attributes: Any) -> Element:
        self.depth, self.count = self.depth + 1, self.count + 1
        if self.depth > MAX_DEPTH:
            raise MavdeckError(TOO_DEEP)
        if self.count > MAX_ELEMENTS:
            raise MavdeckError(f"it has over {MAX_ELEMENTS:,} elements")
        return super().start(tag, attributes)

    def end(self, tag: Any) -> Element:
        self.depth -= 1
        return super().end(tag)


def parse_xml(text: str) -> Element:
    """The text is decoded already, so its declaration no longer counts."""
    if "<!ENTITY" in text:  # a few of them can stand for gigabytes
        raise MavdeckError("it defines XML entities, which are not supported")
    text = re.sub(r"\A(\s*+)<\?xml[^>\n]*>", r"\1", text)
    parser = XMLParser(target=_Builder())
    try:
        for at in range(0, len(text), 1 << 20):  # expat reads on to the end of what it is given
            parser.feed(text[at : at + (1 << 20)])
        return parser.close()
    except ParseError as error:
        raise syntax_error(text, error.position[0], str(error).partition(":")[0]) from error
