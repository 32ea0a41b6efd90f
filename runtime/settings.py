"""The base of everything that a scenario can set, and the value types that recur in it."""

from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainSerializer

from gridmote.runtime.ticks import LONGEST_S, format_duration, parse_duration, to_seconds, to_ticks


class Settings(BaseModel):
    """A frozen table of a scenario. Unknown keys, wrong types and NaN are refused."""

    model_config = ConfigDict(
        frozen=True, strict=True, extra="forbid", allow_inf_nan=False, defer_build=True
    )

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        """A default such as 100 for a float must be what it is when a replay reads it back."""
        for field in cls.model_fields.values():
            if type(field.default) in (int, str):
                field.validate_default = True


def _seconds(value: Any) -> float:
    if isinstance(value, str):
        value = parse_duration(value)
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError(f'{value!r} is not a duration; write one such as "10ms" or "2s"')
    if not abs(value) <= LONGEST_S:
        raise ValueError(f"must be a duration of at most 100 years, not {value!r}")
    return to_seconds(to_ticks(value))


def _id(value: Any) -> Any:
    # TOML users write agents = [7] as readily as ["7"].
    return str(value) if type(value) is int else value


def listed(value: Any) -> Any:
    """Let one item stand for a list of one."""
    return value if isinstance(value, list) else [value]


Offset = Annotated[float, BeforeValidator(_seconds), PlainSerializer(format_duration)]
Duration = Annotated[Offset, Field(ge=0)]
Period = Annotated[Offset, Field(ge=1e-6)]
Probability = Annotated[float, Field(ge=0, le=1)]
# Squares and sums of such numbers stay finite.
LARGEST = 1e100
Number = Annotated[float, Field(ge=-LARGEST, le=LARGEST)]
Amount = Annotated[float, Field(ge=0, le=LARGEST)]
Positive = Annotated[float, Field(gt=0, le=LARGEST)]
Id = Annotated[str, BeforeValidator(_id)]
Ids = Annotated[list[Id], BeforeValidator(listed)]
Names = Annotated[list[str], BeforeValidator(listed)]
