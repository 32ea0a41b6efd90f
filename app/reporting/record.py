"""A run as plain data, and the figures that it can be compared by."""

import sys
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gridmote.reporting.panels import Panels

Rows = list[dict[str, Any]]
COUNTS = ("sent", "received", "dropped", "bytes", "energy")  # of an agent, in all or by type
_OF_A_COST = ("time_s", "sent", "bytes", "energy")
# With what each has on Ray.
PLACEMENTS = {"inline": None, "shards": "shard", "actors": "actor", "live": "live actor"}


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
    """One value for each column: the verdict, the study's single numbers, and the cost.

    None stands for a figure that this run does not have, such as the cost of an answer.
    """
    row = {"status": result["status"], "passed": passed(result)}
    row |= {f"checks.{name}": holds for name, holds in result["checks"].items()}
    cost = {"time_s": result["time_s"]}
    cost |= {key: result["messages"][key] for key in ("sent", "delivered", "dropped", "bytes")}
    cost["energy"] = result["energy"]["total"]
    if lifetime := result["energy"]["lifetime"]:
        cost["lifetime_s"] = lifetime["projected_s"]
    cost |= _details_of_cost(result)
    for name, value in result["metrics"].items():
        if value is None or isinstance(value, int | float):
            taken = name in cost or name in ("status", "passed", "seed", "digest", "error")
            row[f"metrics.{name}" if taken else name] = value
    return row | cost


def _details_of_cost(result: Mapping[str, Any]) -> dict[str, Any]:
    """A run folder of format 1 may have none of these."""
    row: dict[str, Any] = {}
    if result.get("tracks_answer"):
        repairs = {f"repair.{n}": each.get("repair") for n, each in enumerate(result["injections"])}
        for name, cost in {"answer": result.get("answer"), **repairs}.items():
            row |= {f"{name}.{key}": cost and cost[key] for key in _OF_A_COST}
            if result.get("radio"):
                row[f"{name}.frames"] = cost and cost["frames"]
    if only_planned(result):
        return row
    for purpose, traffic in result["messages"].get("by_purpose", {}).items():
        row |= {f"by_purpose.{purpose}.{key}": traffic[key] for key in ("sent", "energy")}
    row |= {f"by_supply.{key}": used for key, used in result["energy"].get("by_supply", {}).items()}
    row |= {f"radio.{key}": n for key, n in (result.get("radio") or {}).items() if is_number(n)}
    for n, entry in enumerate(result["injections"]):
        row |= {f"jammer.{n}.{key}": used for key, used in (entry.get("jammer") or {}).items()}
    return row | {key: result[key] for key in ("false_alarms",) if key in result}


def is_detail_of_cost(column: str) -> bool:
    groups = ("answer.", "repair.", "by_purpose.", "by_supply.", "radio.", "jammer.")
    return column.startswith((*groups, "false_alarms"))


def is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) <= sys.float_info.max
