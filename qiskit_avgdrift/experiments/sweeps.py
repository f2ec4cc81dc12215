"""Many independent tasks, each giving a row of a CSV file, that can be stopped and resumed."""

import csv
import io
import json
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from qiskit_avgdrift.support.executors import run_tasks
from qiskit_avgdrift.support.files import PathLike, atomic_write, check_writable
from qiskit_avgdrift.support.progress import progress

STATE_VERSION = 1


def sweep(
    function: Callable[[str], Mapping[str, Any]],
    tasks: Sequence[str],
    path: PathLike,
    *,
    settings: Mapping[str, Any] | None = None,
    client: Any = None,
) -> list[dict[str, Any]]:
    """Run a function on each task, and write its results to a CSV file as they come.

    The progress is kept beside that file, under its name plus ``.state.json``. Called again, the
    sweep runs only the tasks that are missing.

    Args:
        function: Turns a task into a row of numbers and strings, by column.
        tasks: Distinct names, in the order that the rows will have.
        path: The CSV file.
        settings: Whatever else the results depend on, as plain data.
        client: A Dask client or a scheduler's address; None to run in this process.

    Returns:
        The rows.

    Raises:
        ValueError: If the file belongs to other tasks or settings, or to no sweep.
    """
    path = check_writable(path)
    if len(set(tasks)) < len(tasks) or not all(isinstance(task, str) for task in tasks):
        raise ValueError("tasks must be distinct strings")
    state_path = path.with_name(f"{path.name}.state.json")
    setup = _plain({"settings": dict(settings or {}), "tasks": list(tasks)})
    done = _finished_rows(path, state_path, setup)

    def save() -> list[dict[str, Any]]:
        rows = [done[task] for task in tasks if task in done]
        text = io.StringIO()
        writer = csv.DictWriter(text, list({column: None for row in rows for column in row}))
        writer.writeheader()
        writer.writerows(rows)
        # The state goes first: the CSV file can always be made again from it.
        state = json.dumps({"version": STATE_VERSION, **setup, "rows": done})
        for target, content in ((state_path, state), (path, text.getvalue())):
            with atomic_write(target) as file:
                file.write(content.encode())
        return rows

    missing = [task for task in tasks if task not in done]
    with progress("Sweeping", len(missing)) as advance:
        for task, row in run_tasks(function, missing, client):
            done[task] = _plain(dict(row))
            save()
            advance(1)
    return save()


def _plain(data: dict[str, Any]) -> dict[str, Any]:
    """Return data as it would come back from the state file, with NumPy's numbers as Python's."""
    return json.loads(json.dumps(data, default=lambda value: value.tolist()))


def _finished_rows(path: Path, state_path: Path, setup: dict[str, Any]) -> dict[str, Any]:
    if not state_path.exists():
        if path.exists():
            raise ValueError(f"{path} exists without {state_path.name}: choose another place")
        return {}
    try:
        state = json.loads(state_path.read_bytes())
        if state["version"] == STATE_VERSION:
            old, new = (each["settings"] | {"tasks": each["tasks"]} for each in (state, setup))
            changed, rows = (
                [key for key in old | new if old.get(key) != new.get(key)],
                state["rows"],
            )
    except (ValueError, KeyError, TypeError) as error:
        raise ValueError(f"{state_path} is damaged ({error})") from error
    if state["version"] != STATE_VERSION:
        raise ValueError(f"{state_path} is from a later release: upgrade qiskit-avgdrift")
    if changed:
        raise ValueError(
            f"{path} was started with other settings ({', '.join(changed)}): resume it with the "
            "same ones, or choose another place"
        )
    return rows
