"""Scenario files: finding one, overriding its keys, and checking a table against its settings."""

import copy
import os
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from importlib.resources import files
from pathlib import Path
from typing import Any, TypeVar, get_args

import networkx as nx
from pydantic import Field, ValidationError

from gridmote.errors import InputError, blame, quote, unknown
from gridmote.network import Seed
from gridmote.readers.files import Copy, decode, guessed_encoding, read_bytes
from gridmote.runtime.settings import Settings
from gridmote.runtime.world import TraceLevel

FORMAT = 1
LARGEST_SCENARIO = 4 * 2**20

Table = dict[str, Any]
Source = str | os.PathLike[str] | Mapping[str, Any]
S = TypeVar("S", bound=Settings)


class Output(Settings):
    trace: TraceLevel = "full"
    report: bool = True


class Outline(Settings):
    """The top level of a scenario. What its tables may hold depends on other keys."""

    format: int = FORMAT
    study: str
    description: str | None = None
    seed: Seed = 1
    network: Table = Field(default_factory=dict)
    links: Table = Field(default_factory=dict)
    channel: Table = Field(default_factory=dict)
    energy: Table = Field(default_factory=dict)
    limits: Table = Field(default_factory=dict)
    output: Table = Field(default_factory=dict)
    params: Table = Field(default_factory=dict)
    hunt: Table = Field(default_factory=dict)
    faults: list[Table] = Field(default_factory=list)
    attacks: list[Table] = Field(default_factory=list)


@dataclass
class Draft:
    """A scenario as it was given, not yet checked."""

    name: str
    base: Path  # where its relative paths start
    data: Table
    graph: Any = None  # a NetworkX graph that stands for network.source
    overridden: set[str] = field(default_factory=set)
    warnings: list[str] = field(default_factory=list)
    files: dict[tuple[str, str], Copy] = field(default_factory=dict)
    """What has been read for it. With these it can be run on a machine that has no such files."""

    def set(self, key: str, value: Any) -> None:
        """Set a dotted key, such as `links.loss` or `faults.0.at`."""
        *path, last = re.sub(r"\[(\d+)\]", r".\1", key).split(".")
        holder: Any = self.data
        with blame(f"cannot set {key}"):
            for step in path:
                if isinstance(holder, dict):
                    holder.setdefault(step, [] if step in ("faults", "attacks") else {})
                holder = holder[_slot(holder, step)]
            holder[_slot(holder, last)] = _plain(value)
        self.overridden.add(key)


def _slot(holder: Any, step: str) -> Any:
    if isinstance(holder, dict):
        return step
    if not isinstance(holder, list):
        raise InputError(f"{quote(holder)} is a value, and has no key {step!r}")
    if not (step.isdecimal() and int(step) < len(holder)):
        raise InputError(f"that list has {len(holder)} entries, numbered from 0")
    return int(step)


def bundled() -> dict[str, Path]:
    folder = Path(str(files("gridmote.deployments.scenarios")))
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def open_scenario(source: Source | Draft) -> Draft:
    """From a dict, the path of a TOML file, or the name of a bundled scenario."""
    if isinstance(source, Draft):
        return replace(source, data=copy.deepcopy(source.data), overridden={*source.overridden})
    if isinstance(source, Mapping):
        data, graph = dict(source), None
        network = data.get("network")
        if isinstance(network, nx.Graph):
            graph = data.pop("network")
        elif isinstance(network, Mapping) and isinstance(network.get("source"), nx.Graph):
            graph, data["network"] = network["source"], {**network, "source": None}
        return Draft("scenario", Path.cwd(), _plain(data), graph)
    name = os.fspath(source)
    path = Path(name)
    if not os.path.isfile(name) and re.fullmatch(r"[\w-]+", name):  # noqa: PTH113 (never raises)
        if name not in bundled():
            raise unknown("file or bundled scenario", name, bundled())
        path = bundled()[name]
    with blame(name):
        text, guess = decode(read_bytes(path, LARGEST_SCENARIO))
        try:
            data = tomllib.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"is not valid TOML: {error}") from None
    return Draft(name, path.parent, data, warnings=[guessed_encoding(name, guess)] if guess else [])


def parse_override(text: str) -> tuple[str, Any]:
    """`KEY=VALUE`, where the value is TOML, or else plain text."""
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"--set {text}: write KEY=VALUE, such as links.loss=0.1")
    try:
        return key.strip(), tomllib.loads(f"value = {value}")["value"]
    except (ValueError, RecursionError):
        return key.strip(), value.strip()


def parse_axis(text: str) -> tuple[str, list[Any]]:
    """`KEY=A,B,C`, where each value is read as `parse_override` would."""
    key, equals, values = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"--vary {text}: write KEY=A,B,C, such as links.loss=0,0.1,0.2")
    as_list = parse_override(f"{key}=[{values}]")[1]  # keeps commas within quotes and brackets
    if isinstance(as_list, list):
        return key.strip(), as_list
    return key.strip(), [parse_override(f"{key}={value}")[1] for value in values.split(",")]


def _plain(value: Any) -> Any:
    """Python's values as TOML would give them. A key set to None is left out."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if hasattr(value, "items"):  # a mapping, or a pandas Series
        return {str(key): _plain(item) for key, item in value.items() if item is not None}
    if hasattr(value, "tolist"):  # NumPy's numbers and arrays
        return value.tolist()
    return [_plain(item) for item in value] if isinstance(value, list | tuple) else value


def outline(data: Table) -> Outline:
    version = data.get("format", FORMAT)
    if version != FORMAT:
        raise InputError(f"format: this version reads format {FORMAT}, not {quote(version)}")
    return validate(Outline, data, "")


def validate(settings: type[S], data: Table, where: str) -> S:
    """`data` as `settings`. The first thing wrong with it becomes the error."""
    try:
        return settings.model_validate(data)
    except ValidationError as invalid:
        # A misspelt key also makes the right one go missing, so it is named first.
        error = min(invalid.errors(), key=lambda each: each["type"] != "extra_forbidden")
    steps = [f"[{step}]" if isinstance(step, int) else f".{step}" for step in error["loc"]]
    key, value = (where + "".join(steps)).lstrip("."), error["input"]
    match error["type"]:
        case "extra_forbidden" if len(steps) == 1:
            problem = unknown("key", str(error["loc"][0]), settings.model_fields)
            raise InputError(f"{where}: {problem}" if where else str(problem))
        case "extra_forbidden":
            text = "unknown key"
        case "missing":
            text = "is missing; add it"
        case "literal_error" if len(steps) == 1 and isinstance(value, str):
            choices = _choices(settings.model_fields[str(error["loc"][0])].annotation)
            text = str(unknown("choice", value, choices))
        case "value_error":
            text = str(error["ctx"]["error"])
        case "list_type" if key in ("faults", "attacks"):
            text = f"must be a list of tables; write [[{key}]] with two brackets"
        case "dict_type":
            text = f"must be a table of keys, not {quote(value)}"
        case _:
            wish = re.sub(r"^\w+ should", "must", error["msg"]).replace("a valid", "a")
            wish = re.sub(r"-?\d{20,}", lambda long: f"{float(long[0]):g}", wish)
            text = f"{wish.partition(' after validation')[0]}, not {quote(value)}"
    raise InputError(f"{key}: {text}".replace("a integer", "an integer"))


def _choices(annotation: Any) -> list[str]:
    if isinstance(annotation, str):
        return [annotation]
    return [choice for part in get_args(annotation) for choice in _choices(part)]
