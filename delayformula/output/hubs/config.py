"""A hub's ``tasks.json``: what one round accepts for one target."""

from __future__ import annotations

import json
import math
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from delayformula.errors import DataError, as_list, check_choice, listing

Tasks = str | os.PathLike[str] | Mapping[str, Any]  # the file, or what it holds
OUTPUT_COLUMNS = ("output_type", "output_type_id", "value")
DATE_COLUMNS = ("target_end_date", "target_date", "date")
USUAL_SAMPLES = 100  # judged: if the hub sets no limit
_COUNTED = ("count", "counts", "cases")  # a target's units
SHARES = {"proportion": 1, "percent": 100}  # derived: the value of each, when a part is all of its whole


@dataclass(frozen=True)
class Values:
    """What a column may hold, and what it must."""

    required: tuple[Any, ...]
    optional: tuple[Any, ...]

    @classmethod
    def of(cls, entry: Mapping[str, Any] | None) -> Values:
        required, optional = ((entry or {}).get(key) or () for key in ("required", "optional"))
        return cls(*(tuple(value for value in values if value != "NA") for values in (required, optional)))

    @property
    def allowed(self) -> tuple[Any, ...]:
        return self.required + self.optional


@dataclass(frozen=True)
class Output:
    """One way of giving a prediction, such as quantiles or samples."""

    ids: Values
    is_required: bool
    value: Mapping[str, Any]  # its type, minimum and maximum
    sampling: Mapping[str, Any]  # how many samples, and which tasks one of them spans


@dataclass(frozen=True)
class ModelTask:
    """One target of one round, as one of its model tasks lists it."""

    round_date: str
    # The file's task ids, in order. One that this target ignores allows nothing.
    columns: Mapping[str, Values]
    fixed: Mapping[str, str]  # the columns that name the round and the target
    outputs: Mapping[str, Output]
    time_unit: str | None
    kind: str  # "count", "cumulative", "change", "peak", "peak week", or one of `SHARES`
    season: tuple[str, ...]  # the weeks in which the round's targets let a peak lie
    rounds: tuple[str, ...]  # every date on which the task is set
    first_sample: int  # the ids below it are for the round's other tasks and targets

    @property
    def categories(self) -> tuple[str, ...]:
        """Of its probabilities, in rising order."""
        found = self.outputs["pmf"].ids.allowed if "pmf" in self.outputs else ()
        return found[::-1] if found and "increase" in str(found[0]).casefold() else found


class _Entry(NamedTuple):
    """A target, as the file lists it."""

    hub_round: Mapping[str, Any]
    task: Mapping[str, Any]
    about: Mapping[str, Any]


def loaded(tasks: Tasks) -> Mapping[str, Any]:
    """What the file holds."""
    if isinstance(tasks, Mapping):
        return tasks
    try:
        return dict(json.loads(Path(tasks).expanduser().read_bytes()))
    except (OSError, ValueError, TypeError, RecursionError) as error:
        raise DataError(
            f"Cannot read {str(tasks)!r} ({error}). Give the hub's hub-config/tasks.json."
        ) from None


def _dates_of(hub_round: Mapping[str, Any], task: Mapping[str, Any]) -> tuple[str, ...]:
    if hub_round["round_id_from_variable"]:
        return Values.of(task["task_ids"][hub_round["round_id"]]).allowed
    return (hub_round["round_id"],)


def _output(entry: Mapping[str, Any]) -> Output:
    ids, sampling = entry.get("output_type_id") or {}, entry.get("output_type_id_params") or {}
    # Before version 4 of the schema, an output was required if any of its ids was.
    is_required = entry.get("is_required", sampling.get("is_required", bool(ids.get("required"))))
    return Output(Values.of(ids), bool(is_required), entry["value"], sampling)


def _kind(task: Mapping[str, Any], about: Mapping[str, Any]) -> str | None:
    """The schema has no field for it, so it is told from the target's type, units and name."""
    name, outputs = f"{about['target_id']} {about.get('target_name')}".casefold(), task["output_type"]
    is_count = about.get("target_type") in ("continuous", "discrete") and not any(
        word in str(about.get("target_units")).casefold()
        for word in ("proportion", "percent", "rate", " per ")
    )
    if not about.get("is_step_ahead"):
        is_week = about.get("target_type") == "date" and "pmf" in outputs
        return ("peak week" if is_week else "peak" if is_count else None) if "peak" in name else None
    if about.get("target_type") == "ordinal" and "pmf" in outputs:
        categories = _output(outputs["pmf"]).ids.allowed
        return "change" if len(categories) % 2 and "increase" in str(categories).casefold() else None
    if unit := next((unit for unit in SHARES if unit in str(about.get("target_units")).casefold()), None):
        return unit if about.get("target_type") == "continuous" else None
    return ("cumulative" if re.search(r"(?<![a-z])cum", name) else "count") if is_count else None


def _usual_target(found: Sequence[_Entry], is_part: bool) -> str:
    ahead = [each for each in found if each.about.get("is_step_ahead")]
    shares = [each for each in ahead if is_part and _kind(each.task, each.about) in SHARES]
    counts = shares or [each for each in ahead if _kind(each.task, each.about) == "count"] or ahead
    counts = [each for each in counts if each.about.get("target_units") in _COUNTED] or counts
    if len(names := {each.about["target_id"] for each in counts}) != 1:
        every = dict.fromkeys(repr(each.about["target_id"]) for each in found)
        raise DataError(f"The round has the targets {listing(every)}. Choose one with target=.")
    return str(names.pop())


def _most_samples(entry: _Entry) -> int:
    """That one target could have, over all the sets of tasks that are sampled apart."""
    if (output := entry.task["output_type"].get("sample")) is None:
        return 0
    sampling, ids = output.get("output_type_id_params") or {}, entry.task["task_ids"]
    apart = {*(sampling.get("compound_taskid_set") or ids)}
    apart -= {entry.hub_round["round_id"], *(entry.about.get("target_keys") or ())}
    apart -= {*DATE_COLUMNS} if "horizon" in apart else set()  # which it determines
    units = math.prod(max(len(Values.of(ids.get(name)).allowed), 1) for name in apart)
    return int(units * sampling.get("max_samples_per_task", USUAL_SAMPLES))


def _first_sample(entry: _Entry, every: Sequence[_Entry]) -> int:
    """No two model tasks may share a sample's id. One task's targets do, if the hub wants them joint."""
    sampling = entry.task["output_type"].get("sample", {}).get("output_type_id_params") or {}
    compound = sampling.get("compound_taskid_set")
    is_joint = compound and not {*compound} & {*(entry.about.get("target_keys") or ())}
    place = next(i for i, each in enumerate(every) if each is entry or (is_joint and each.task is entry.task))
    return sum(map(_most_samples, every[:place]))


def _model_task(
    entry: _Entry, every: Sequence[_Entry], round_date: str, season: tuple[str, ...]
) -> ModelTask:
    hub_round, task, about = entry
    if (kind := _kind(task, about)) is None:
        raise DataError(
            f"The target {about['target_id']!r} is not a count, a cumulative count, a category of change, "
            "a proportion or a peak. Choose one that is."
        )
    names = dict.fromkeys(name for each in hub_round["model_tasks"] for name in each["task_ids"])
    fixed = {hub_round["round_id"]: round_date} if hub_round["round_id_from_variable"] else {}
    for name, keys in (about.get("target_keys") or {}).items():
        if len(keys := as_list(keys)) != 1:
            raise DataError(
                f"The target {about['target_id']!r} has several values of {name}. Ask the hub which is meant."
            )
        fixed[name] = str(keys[0])
    return ModelTask(
        round_date,
        {name: Values.of(task["task_ids"].get(name)) for name in names},
        fixed,
        {name: _output(entry) for name, entry in task["output_type"].items()},
        about.get("time_unit"),
        kind,
        season,
        _dates_of(hub_round, task),
        _first_sample(entry, every),
    )


def _model_tasks(
    config: Mapping[str, Any], round_date: str, target: str | None, is_part: bool
) -> list[ModelTask]:
    every = [(each, task) for each in config["rounds"] for task in each["model_tasks"]]
    found = [
        _Entry(each, task, about)
        for each, task in every
        if round_date in _dates_of(each, task)
        for about in task["target_metadata"]
    ]
    if not found:
        dates = sorted({date for each, task in every for date in _dates_of(each, task)})
        before, after = (
            [date for date in dates if date < round_date],
            [date for date in dates if date > round_date],
        )
        raise DataError(
            f"The hub has no round on {round_date}. Choose one such as "
            f"{' or '.join(before[-1:] + after[:1])}."
        )
    target = _usual_target(found, is_part) if target is None else target
    check_choice("target", target, [each.about["target_id"] for each in found], DataError)
    dated = (each.task for each in found if _kind(each.task, each.about) == "peak week")
    season = next((_output(each["output_type"]["pmf"]).ids.allowed for each in dated), ())
    return [
        _model_task(each, found, round_date, season) for each in found if each.about["target_id"] == target
    ]


def target_columns(tasks: Tasks) -> list[str]:
    """Those that tell one target's rows from another's, in a file that `model_tasks` has accepted."""
    every = (task for each in loaded(tasks)["rounds"] for task in each["model_tasks"])
    keys = (about.get("target_keys") or {} for task in every for about in task["target_metadata"])
    return sorted({name for each in keys for name in each})


def model_tasks(tasks: Tasks, round_date: str, target: str | None, is_part: bool = False) -> list[ModelTask]:
    """Each that lists the target. By default that is the round's one count; or, for a part, its one share."""
    try:
        return _model_tasks(loaded(tasks), round_date, target, is_part)
    except (KeyError, TypeError, AttributeError) as error:
        raise DataError(
            f"This is not a hub's tasks.json ({error!r}). Give its hub-config/tasks.json."
        ) from None
