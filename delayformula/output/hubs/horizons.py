"""Which dates a hub's horizons mean. ``tasks.json`` has no field for it, and hubs differ."""

from __future__ import annotations

from collections.abc import Mapping

from delayformula.data.reading.dates import reader_for
from delayformula.data.triangle.calendar import Calendar
from delayformula.data.triangle.cells import Cells
from delayformula.errors import DataError, DataWarning, warn, whole_number

from .config import DATE_COLUMNS, ModelTask

Times = dict[int, dict[str, object]]  # each date's labels, by its number in the triangle


def _date_column(task: ModelTask) -> str | None:
    return next(
        (
            name
            for name in DATE_COLUMNS
            if name in task.columns and name not in task.fixed and task.columns[name].allowed
        ),
        None,
    )


def _end(calendar: Calendar, step: int) -> str:
    return calendar.day_text(calendar.last_day(step))


def _shift_from_lists(calendar: Calendar, task: ModelTask) -> int | None:
    """In steps from the usual rule; if the hub's dates are exactly those of every round and horizon."""
    if (column := _date_column(task)) is None:
        return None
    reader, listed = reader_for(calendar), set(task.columns[column].allowed)
    rounds = {int(calendar.index(reader.one(date, "Each of the hub's rounds"))) for date in task.rounds}
    steps = {step + int(horizon) for step in rounds for horizon in task.columns["horizon"].allowed}
    shift = int(calendar.index(reader.one(min(listed), "Each of the hub's dates"))) - min(steps)
    return shift if {_end(calendar, step + shift) for step in steps} == listed else None


def step_of_zero(calendar: Calendar, task: ModelTask, round_day: int, just_ended: int | None) -> int:
    """The step that horizon 0 stands for."""
    holding = int(calendar.index(round_day))
    if just_ended is not None:
        return holding - 1 - whole_number("just_ended", just_ended, DataError, -100, 100)
    if (shift := _shift_from_lists(calendar, task)) is not None:
        return holding + shift
    column = _date_column(task)
    is_foreign = column and not {_end(calendar, holding + i) for i in range(-9, 9)} & {
        *task.columns[column].allowed
    }
    if round_day == calendar.last_day(holding) or is_foreign:  # the usual rule; or dates that will be refused
        return holding
    question = (
        f"The round's date, {task.round_date}, does not end a {calendar.step} of these data, so the hub's "
        "file does not say which dates its horizons mean. Look up the horizon that it gives the "
        f"{calendar.step} to {_end(calendar, holding - 1)}, and pass it as just_ended=."
    )
    if column or round_day == calendar.first_day(holding):
        raise DataError(question)
    warn(f"{question} It was taken to be -1.", DataWarning)
    return holding


def times_of(data: Cells, task: ModelTask, zero: int, horizons: list[int]) -> Times:
    """Those that the hub accepts."""
    calendar, column, found = data.calendar, _date_column(task), Times()
    for horizon in sorted(horizons):
        date = _end(calendar, step := zero + int(horizon))
        if step >= data.first and (column is None or date in task.columns[column].allowed):
            found[step - data.first] = {"horizon": horizon} | ({column: date} if column else {})
    if not found:
        raise DataError(
            f"No horizon of the round on {task.round_date} is a {data.step} of these data that the hub "
            f"accepts. The data's last {data.step} ends on {_end(calendar, data.latest)}. If that is the "
            "wrong weekday, say how the dates label their weeks with week_end= or week_start=."
        )
    return found


def meaning(data: Cells, horizons: Mapping[int, int]) -> str:
    """A sentence on the first and last of the horizons, which are given by date."""
    what = f"the {data.step} to " * (data.step != "day")
    ends = (
        f"horizon {horizons[date]} is {what}{_end(data.calendar, data.first + date)}"
        for date in dict.fromkeys((min(horizons), max(horizons)))
    )
    return f"In this submission, {', and '.join(ends)}. The data end on {_end(data.calendar, data.latest)}."
