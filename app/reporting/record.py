"""A run as plain data, and the figures that it can be compared by."""

import sys
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gridmote.panels import Panels

Rows = list[dict[str, Any]]
COUNTS = ("sent", "received", "dropped", "bytes", "energy")  # of an agent, in all or by type
PLACEMENTS = {"inline": None, "shards": "shard", "actors": "actor"}  # and what they have on Ray
_FEW, _LONGEST_IN_FULL = 6, 56  # entries and characters of a metric that is spelt out


@dataclass(frozen=True)
class Record:
    name: str
    result: Mapping[str, Any]  # as in result.json
    tables: Mapping[str, Rows]
    panels: Panels
    trace: Path | None


def passed(result: Mapping[str, Any]) -> bool:
    return result["status"] == "finished" and all(result["checks"].values())


def only_planned(result: Mapping[str, Any]) -> bool:
    """No agent acted, so there is no cost to show."""
    return not (result["time_s"] or result["messages"]["sent"])


def verdict(result: Mapping[str, Any]) -> str:
    checks = list(result["checks"].values())
    ending = "stopped at a limit" if result["status"] == "limit" else result["status"]
    if all(checks):
        found = "every check holds" if checks else "it has no checks"
    else:
        found = f"{checks.count(False)} of {len(checks)} checks failed"
    return f"{result['study']} {ending}: {found}"


def setting(result: Mapping[str, Any]) -> list[str]:
    shards, agents, links = result["shards"], result["agents"], result["links"]
    host = PLACEMENTS[result["placement"]]
    where = f"on Ray in {_count(shards, host)}" if host else "inline"
    ran = f"{where}, {number(result['time_s'])} virtual seconds"
    return [
        f"{result['network']}: {_count(agents, 'agent')}, {_count(links, 'link')}",
        f"seed {result['seed']}, {'no messages' if only_planned(result) else ran}",
    ]


def _count(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'s' * (count != 1)}"


def injection(entry: Mapping[str, Any]) -> tuple[str, str, str, str]:
    """Its kind, aim, time and hits, in words."""
    agents, hits = entry["agents"], entry["hits"]
    if agents is None:
        aim = "everywhere"
    else:
        aim = f"at {', '.join(agents)}" if 0 < len(agents) <= 4 else f"at {len(agents):,} agents"
    until = "" if entry["until_s"] is None else f" to {number(entry['until_s'])} s"
    when = f"from {number(entry['at_s'])} s{until}"
    return entry["kind"], aim, when, _count(hits, "hit")


def flat(result: Mapping[str, Any]) -> dict[str, Any]:
    """One value for each column: the verdict, the study's single numbers, and the cost."""
    row = {"status": result["status"], "passed": passed(result)}
    row |= {f"checks.{name}": holds for name, holds in result["checks"].items()}
    cost = {"time_s": result["time_s"]}
    cost |= {key: result["messages"][key] for key in ("sent", "delivered", "dropped", "bytes")}
    cost["energy"] = result["energy"]["total"]
    if lifetime := result["energy"]["lifetime"]:
        cost["lifetime_s"] = lifetime["projected_s"]
    for name, value in result["metrics"].items():
        if isinstance(value, int | float):
            taken = name in cost or name in ("status", "passed", "seed", "digest", "error")
            row[f"metrics.{name}" if taken else name] = value
    return row | cost


def is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) <= sys.float_info.max


def number(value: float) -> str:
    if isinstance(value, int):
        return f"{value:,d}"
    if 1e6 <= abs(value) < 1e15:
        return f"{value:,.0f}"
    return f"{value:,.{7 if abs(value) >= 1 else 4}g}"


def brief(value: Any) -> str:
    """A metric in a few words."""
    if isinstance(value, list | dict):
        return _in_full(value) or _in_short(value)
    if isinstance(value, bool):
        return "yes" if value else "no"
    return number(value) if is_number(value) else "" if value is None else str(value)


def _in_full(value: list[Any] | dict[str, Any]) -> str | None:
    if len(value) > _FEW:
        return None
    named = value.items() if isinstance(value, dict) else [("", item) for item in value]
    if any(item is None or isinstance(item, list | dict) for _, item in named):
        return None
    text = "; ".join(f"{name}: " * bool(name) + brief(item) for name, item in named) or "none"
    return text if len(text) <= _LONGEST_IN_FULL else None


def _in_short(value: list[Any] | dict[str, Any]) -> str:
    numbers = list(filter(is_number, value.values() if isinstance(value, dict) else value))
    entries = f"{len(value):,} {'entry' if len(value) == 1 else 'entries'}"
    if not numbers:
        return entries
    low, high = number(min(numbers)), number(max(numbers))
    alike = low == high and len(numbers) == len(value)
    return f"{entries}, all {low}" if alike else f"{entries}, from {low} to {high}"


def side_by_side(results: Mapping[str, Mapping[str, Any]]) -> list[list[str]]:
    """A table with a column for each run. Each number is followed by its change from the first."""
    columns = [flat(result) for result in results.values()]
    units = [result["energy"]["unit"] for result in results.values()]
    rows = [["", *results]]
    keys = dict.fromkeys(key for column in columns for key in column)
    for key in sorted(keys, key=lambda key: not key.startswith(("status", "passed", "checks."))):
        first, cells = columns[0].get(key), []
        for column, unit in zip(columns, units, strict=True):
            value = column.get(key)
            comparable = key != "energy" or unit == units[0]
            suffix = f" {unit}" * (key == "energy")
            cells.append(brief(value) + suffix + (_change(first, value) if comparable else ""))
        rows.append([key, *cells])
    return rows


def differences(results: Mapping[str, Mapping[str, Any]]) -> list[list[str]]:
    """`side_by_side`, without the rows in which all runs are alike."""
    header, *rows = side_by_side(results)
    return [header, *(row for row in rows if len({*row[1:]}) > 1 or row[0] == "passed")]


def _change(first: Any, value: Any) -> str:
    if not (is_number(first) and is_number(value)) or first == value:
        return ""
    if first > 0 and value >= 10 * first:
        return f" ({value / first:,.0f} times)"
    if first > 0:
        return f" ({100 * (value - first) / first:+.3g} %)"
    return f" ({'+' * (value > first)}{number(value - first)})"
