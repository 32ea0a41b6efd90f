"""A finished figure, and the colours of charts. A page needs these, and not Matplotlib."""

import base64
from typing import NamedTuple

# Okabe and Ito's palette, which readers with any kind of colour vision can tell apart.
PALETTE = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#7f7f7f", "#000000"]
MORE_COLOURS = ["#332288", "#999933", "#882255", "#44aa99", "#8c510a", "#ee3377", "#aa4499"]


class Picture(NamedTuple):
    title: str
    svg: bytes
    is_wide: bool

    @property
    def url(self) -> str:
        return "data:image/svg+xml;base64," + base64.b64encode(self.svg).decode()
