"""Read a page back: its text, its elements and its pictures."""

import re
from base64 import b64decode
from html.parser import HTMLParser
from io import BytesIO

import numpy as np
from PIL import Image


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.elements, self._pieces = [], []
        self.feed(html)
        self.text = re.sub(r"\s+", " ", " ".join(self._pieces))

    def handle_starttag(self, tag, attrs):
        self.elements.append((tag, dict(attrs)))

    def handle_data(self, data):
        if self.lasttag not in ("style", "script"):
            self._pieces.append(data)

    def find(self, tag):
        return [attributes for name, attributes in self.elements if name == tag]

    def picture(self, alt):
        return pixels(next(image["src"] for image in self.find("img") if image["alt"] == alt))


def pixels(data_url):
    return np.asarray(Image.open(BytesIO(b64decode(data_url.partition(",")[2])))).astype(int)
