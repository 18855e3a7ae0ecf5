"""Reads XML safely, and knows the line of each element."""

import io
import re
from xml.sax import SAXParseException
from xml.sax.handler import ContentHandler
from xml.sax.xmlreader import AttributesImpl

import defusedxml.sax
from defusedxml import DefusedXmlException

from controller.textfiles import Text


def looks_like_xml(text: Text) -> bool:
    return re.match(r"\s*+(```.*\s*+)?<", text.content) is not None


class XmlReader(ContentHandler):
    def __init__(self, text: Text) -> None:
        super().__init__()
        self._text = text
        # XML allows nothing before its declaration, but editors and chats put things there.
        self._start = text.content.find("<")
        self._lines_above = text.content.count("\n", 0, self._start)

    @property
    def line(self) -> int:
        return self._lines_above + int(self._locator.getLineNumber())  # type: ignore[attr-defined]

    def read(self) -> None:
        parser = defusedxml.sax.make_parser()
        parser.setContentHandler(self)
        # A DOCTYPE may name a DTD: that is harmless, as the standard parser fetches nothing.
        parser.forbid_external = False
        content = self._text.content
        try:
            parser.parse(io.StringIO(content[self._start : content.rfind(">") + 1]))
        except SAXParseException as error:
            raise self._text.error(self.line, f"not valid XML: {error.getMessage()}") from None
        except DefusedXmlException:
            raise self._text.error(self.line, "XML entities are not allowed") from None

    def _required(self, attrs: AttributesImpl, tag: str, name: str) -> str:
        if name not in attrs:
            raise self._text.error(self.line, f"<{tag}> has no {name}")
        return attrs[name].strip()
