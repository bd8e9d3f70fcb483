"""The HTML report, read without a browser."""

import json
from html.parser import HTMLParser


class Page(HTMLParser):
    """A report's tags, and its blocks of JSON by their class."""

    def __init__(self, text):
        super().__init__()
        self.tags, self.blocks, self.kind = [], {"query": []}, None
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))
        self.kind = dict(attributes).get("class")

    def handle_data(self, data):
        if self.kind:
            self.blocks.setdefault(self.kind, []).append(json.loads(data))
        self.kind = None
