"""Pages that work offline: everything is in the one file, and all text is escaped."""

import functools
from collections.abc import Sequence
from importlib.resources import files
from typing import Any

import jinja2

from gridmote.reporting import labels, words
from gridmote.reporting.phrases import slug
from gridmote.reporting.record import only_planned, passed
from gridmote.reporting.story import story

# How many characters fit across a page of each width, as `style.css` names them.
_ROOM = {"narrow": 36, "medium": 80, "wide": 130}
_LONGEST_WORD = 22  # a longer one may be broken anywhere


def _read(name: str) -> str:
    return files("gridmote.reporting").joinpath("pages", name).read_text(encoding="utf-8")


@functools.cache
def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.FunctionLoader(_read),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        optimized=False,  # each is drawn once
    )
    templates.globals.update(words=words, passed=passed, only_planned=only_planned, slug=slug)
    templates.globals.update(
        width_for=_width_for, is_long=_is_long, labels=labels, story=story, read=_read
    )
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return templates


def _is_long(cell: Any) -> bool:
    return any(len(word) > _LONGEST_WORD for word in str(cell).split())


def _width_for(rows: Sequence[Sequence[Any]]) -> str:
    """The narrowest page on which a table's columns fit side by side, with their words whole."""
    columns = zip(*rows, strict=False)
    words = ([len(word) for cell in column for word in str(cell).split()] for column in columns)
    need = sum(min(max(lengths, default=0), _LONGEST_WORD) + 2 for lengths in words)
    return next((name for name, room in _ROOM.items() if need <= room), "none")


def page(template: str, **content: Any) -> str:
    return _templates().get_template(template).render(**content)
