"""A report, read without a browser."""

from html.parser import HTMLParser


class Page(HTMLParser):
    """`text` is what a reader sees, and `sections` that text by the id of its section."""

    def __init__(self, path):
        super().__init__()
        self.tables, self.sections, self.alts, self.code, self.text = {}, {}, {}, "", ""
        self._cell, self._section, self._unseen = None, "head", ""
        self.feed(path.read_text("utf-8"))

    @property
    def board(self):
        return " ".join(text for name, text in self.sections.items() if name != "appendix")

    def handle_starttag(self, tag, attributes):
        attributes = dict(attributes)
        if tag in ("script", "style"):
            self._unseen = attributes.get("type", tag)
        elif tag == "section":
            self._section = attributes["id"]
        elif tag == "img":
            self.alts.setdefault(self._section, []).append(attributes["alt"])
        elif tag == "table":
            self._rows = self.tables.setdefault(attributes["aria-label"], [])
        elif tag == "tr":
            self._rows.append([])
        elif tag in ("td", "th"):
            self._cell = ""

    def handle_data(self, text):
        if self._unseen:
            self.code += text * (self._unseen == "script")
            return
        self.text += text
        self.sections[self._section] = self.sections.get(self._section, "") + text
        self._cell = None if self._cell is None else self._cell + text

    def handle_endtag(self, tag):
        self._unseen = ""
        if tag in ("td", "th"):
            self._rows[-1].append(self._cell)
            self._cell = None
            self.handle_data(" ")
