"""Graph files, and graphs from topohub and NetworkX, read into one plain form."""

import json
import re
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from importlib.resources import files
from pathlib import Path
from typing import Any, Literal
from xml.etree import ElementTree

import networkx as nx

from gridmote.errors import InputError, quote, unknown
from gridmote.readers.json_text import looks_like_json, members, parse_json
from gridmote.readers.table import ID, Column, Layout, read_table

Format = Literal["graphml", "gml", "json", "edges", "positions"]
Attributes = dict[str, Any]

_ROLE = Column("role", optional=True, may_be_blank=True)
PLANE: Layout = (
    ID,
    Column("x", ("xcoord", "posx", "easting"), numeric=True, unit="m"),
    Column("y", ("ycoord", "posy", "northing"), numeric=True, unit="m"),
    _ROLE,
)
GLOBE: Layout = (
    ID,
    Column("lon", ("longitude", "long", "lng"), numeric=True),
    Column("lat", ("latitude",), numeric=True),
    _ROLE,
)
_DIST = Column("dist", ("distance", "length"), numeric=True, optional=True, unit="m")
_EDGES: Layout = (
    Column("source", ("from", "src", "node1", "sourceid", "fromnode")),
    Column("target", ("to", "dst", "destination", "node2", "targetid", "tonode")),
    Column("weight", ("cost",), numeric=True, optional=True),
    _DIST,
)
_GML_START = re.compile(r"(?im)^[ \t]*graph\s*\[")
_GML_WORD = re.compile(r'"[^"]*"|#.*|\bmultigraph\s+\d|[\w.,+-]+')
_DIRECTED = "is directed, and each link was read as going both ways"
_KEPT = ("x", "y", "pos", "lon", "lat", "longitude", "latitude", "role", "weight", "dist")


@dataclass(frozen=True)
class Columns:
    """Further numbers that nodes and links may have. Each is optional, and may be blank."""

    nodes: Layout = ()
    links: Layout = ()

    @property
    def names(self) -> list[str]:
        return [name for c in (*self.nodes, *self.links) for name in (c.name, *c.aliases)]


def extra(name: str, *aliases: str) -> Column:
    """One of a study's `Columns`."""
    return Column(name, aliases, numeric=True, optional=True, may_be_blank=True)


@dataclass
class Sketch:
    """Nodes and links as a file gives them, not yet checked. Attribute names are in lower case."""

    nodes: dict[str, Attributes] = field(default_factory=dict)
    links: list[tuple[str, str, Attributes]] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)

    def add_node(self, node: Any, attributes: dict[Any, Any]) -> None:
        if _id(node) in self.nodes:
            raise InputError(f"two nodes have the id {quote(_id(node))}")
        self.nodes[_id(node)] = members(attributes)

    def add_link(self, source: Any, target: Any, attributes: dict[Any, Any]) -> None:
        for end in (_id(source), _id(target)):
            if end not in self.nodes:
                raise InputError(f"a link ends at {unknown('node', end, self.nodes)}")
        self.links.append((_id(source), _id(target), members(attributes)))

    def to_json(self, also: Sequence[str]) -> bytes:
        """Node-link JSON with the attributes that every study reads, and those in `also`."""
        nodes = [_kept(data, also) | {"id": node} for node, data in self.nodes.items()]
        links = [{"source": a, "target": b, **_kept(data, also)} for a, b, data in self.links]
        return json.dumps({"nodes": nodes, "edges": links}, default=_plain).encode()


def _id(node: Any) -> str:
    return str(tuple(node) if isinstance(node, list) else node)


def _kept(attributes: Attributes, also: Sequence[str]) -> Attributes:
    return {key: attributes[key] for key in (*_KEPT, *also) if key in attributes}


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)


def read_sketch(
    text: str, name: str, format: Format | None, columns: Columns, *, has_range: bool
) -> Sketch:
    edges, places = [_EDGES + columns.links], [PLANE + columns.nodes, GLOBE + columns.nodes]
    match format or _sniff(text, name):
        case "graphml":
            return _read_graphml(text)
        case "gml":
            return _read_gml(text)
        case "json":
            return _read_json(text)
        case "edges":
            return _read_rows(text, edges, sure=True)
        case "positions":
            return _read_rows(text, places, sure=True)
    return _read_rows(text, places + edges if has_range else edges + places, sure=has_range)


def _sniff(text: str, name: str) -> Format | None:
    start, suffix = text[:20_000].lstrip(), name.lower().rpartition(".")[2]
    if suffix == "graphml" or start.startswith(("<?xml", "<graphml", "<!")):
        return "graphml"
    if suffix == "gml" or _GML_START.search(start):
        return "gml"
    return "json" if suffix == "json" or looks_like_json(start) else None


def _read_rows(text: str, layouts: list[Layout], *, sure: bool) -> Sketch:
    table = read_table(text, layouts)
    sketch = Sketch(remarks=table.remarks)
    if table.layout[0] is ID:
        for row in table.rows:
            sketch.add_node(row["id"], row)
        return sketch
    if not sure and not table.has_header:
        if any(re.fullmatch(r"-?\d+[.,]\d+", row["target"]) for row in table.rows):
            raise InputError("looks like positions (id x y); set network.range to link them")
        sketch.remarks.append("has no header, and was read as an edge list: source, target, weight")
    metres = _DIST.size_of(table.units.get("dist", "")) or 1.0
    for row in table.rows:
        if metres != 1 and row["weight"] is None:  # it stays in the file's own unit
            row["weight"] = float(f"{row['dist'] / metres:.14g}")
        sketch.nodes.setdefault(row["source"], {})
        sketch.nodes.setdefault(row["target"], {})
        sketch.add_link(row["source"], row["target"], row)
    return sketch


def _read_graphml(text: str) -> Sketch:
    if not text.lstrip().startswith("<"):
        raise InputError("is not XML, which begins with <; remove any title above that")
    if "<!ENTITY" in text:
        raise InputError("declares XML entities, which can expand without bound; remove them")
    try:
        with warnings.catch_warnings(action="ignore"):
            graph = nx.parse_graphml(text.lstrip(), force_multigraph=True, edge_key_type=str)
        elements = list(ElementTree.fromstring(text.lstrip()).iterfind(".//{*}node"))
    except ElementTree.ParseError as error:
        raise InputError(f"is not well-formed XML ({error}); is it cut short?") from None
    except Exception as error:  # NetworkX raises whatever a strange file leads it to
        comma = "; write decimal points" if re.search(r"\d,\d+'", str(error)) else ""
        raise InputError(f"is not GraphML that can be read: {error}{comma}") from None
    # NetworkX merges repeated nodes, and makes up those that only a link names.
    declared = [element.get("id", "") for element in elements]
    sketch = Sketch()
    for node in declared:
        sketch.add_node(node, graph.graph.get("node_default", {}) | graph.nodes.get(node, {}))
    return _with_links(sketch, graph, graph.graph.get("edge_default", {}))


def _read_gml(text: str) -> Sketch:
    start = _GML_START.search(text)
    lower = bool(start and not start[0].islower())
    text = _GML_WORD.sub(lambda word: _gml_word(word[0], lower), text)
    # The Topology Zoo has parallel links, which NetworkX reads only in a declared multigraph.
    text = _GML_START.sub(lambda match: f"{match[0]} multigraph 1 ", text, count=1)
    try:
        return from_networkx(nx.parse_gml(text, label=None))
    except InputError:
        raise
    except Exception as error:
        problem, place = re.split(r"(?= at \(\d+, \d+\)$)|$", str(error))[:2]
        told = f"is not GML that can be read: {problem[:100]}{place}"
        if "EOF" in problem:
            raise InputError(f"{told}; is it cut short?") from None
        titled = start and re.match(r'\s*\w+(?!\w)(?! +["\d\[])', text[: start.start()])
        raise InputError(told + "; remove any title" * bool(titled)) from None


def _gml_word(word: str, lower: bool) -> str:
    if word[0] in '"#':
        return word
    if re.fullmatch(r"[-+]?\d+,\d+", word):
        raise InputError(f"{quote(word)} has a decimal comma; write a decimal point")
    # NetworkX would read 1e-05 as the number 1, and then a key e.
    word = re.sub(r"^([-+]?\d+)(?=[eE][-+]?\d+$)", r"\1.", word)
    return "" if re.match(r"multigraph\s", word) else word.lower() if lower else word


def _read_json(text: str) -> Sketch:
    data = members(parse_json(text))
    sketch = Sketch(remarks=[_DIRECTED] if data.get("directed") else [])
    for node in _objects(data.get("nodes"), "nodes", ["id"]):
        sketch.add_node(node["id"], node)
    for link in _objects(data.get("edges", data.get("links", [])), "edges", ["source", "target"]):
        sketch.add_link(link["source"], link["target"], link)
    return sketch


def _objects(items: Any, what: str, keys: list[str]) -> Iterable[Attributes]:
    if not isinstance(items, list):
        raise InputError(f'is not node-link JSON: it needs a list called "{what}"')
    for number, item in enumerate(items):
        item = members(item)
        if missing := [key for key in keys if key not in item]:
            raise InputError(f'{what}[{number}] has no "{missing[0]}"')
        yield item


def from_networkx(graph: Any) -> Sketch:
    sketch = Sketch()
    for node, data in graph.nodes(data=True):
        graphics = data.get("graphics")  # where GML keeps a drawing's coordinates
        sketch.add_node(node, {**graphics, **data} if isinstance(graphics, dict) else data)
    return _with_links(sketch, graph, {})


def _with_links(sketch: Sketch, graph: Any, defaults: Attributes) -> Sketch:
    for source, target, data in graph.edges(data=True):
        sketch.add_link(source, target, defaults | data)
    if graph.is_directed():
        sketch.remarks.append(_DIRECTED)
    return sketch


def from_topohub(key: str) -> Sketch:
    root = Path(str(files("topohub"))) / "data"
    if not (re.fullmatch(r"\w[\w/-]{0,99}", key) and (root / f"{key}.json").is_file()):
        keys = sorted(path.relative_to(root).as_posix()[:-5] for path in root.rglob("*.json"))
        raise unknown("topohub network", key, keys)
    sketch = _read_json((root / f"{key}.json").read_text(encoding="utf-8"))
    places = [data["pos"] for data in sketch.nodes.values()]
    # Synthetic networks lie on a plane, as do those of SNDlib's that would not fit on a globe.
    if not key.startswith("gabriel/") and all(abs(x) <= 180 and abs(y) <= 90 for x, y in places):
        for data in sketch.nodes.values():
            data["lon"], data["lat"] = data.pop("pos")
    return sketch
