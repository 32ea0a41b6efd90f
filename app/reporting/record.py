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
