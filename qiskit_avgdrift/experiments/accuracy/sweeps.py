"""Many independent tasks, each giving a row of a CSV file, that can be stopped and resumed."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from qiskit_avgdrift.experiments.accuracy.records import csv_text, decoded, encoded, is_same, plain
from qiskit_avgdrift.support.executors import run_tasks
from qiskit_avgdrift.support.files import PathLike, atomic_write, check_writable
from qiskit_avgdrift.support.progress import progress

#: The format of the state file. Version 1 has no complex numbers.
STATE_VERSION = 2


def sweep(
    function: Callable[[str], Mapping[str, Any]],
    tasks: Sequence[str],
    path: PathLike,
    *,
    settings: Mapping[str, Any] | None = None,
    client: Any = None,
) -> list[dict[str, Any]]:
    """Run a resumable parameter sweep: call a function on each task, and write a CSV file.

    The progress is kept beside that file, under its name plus ``.state.json``. Called again, the
    sweep runs only the tasks that are missing. In the CSV file, text that reads as a number is
    quoted, and text that a spreadsheet would run as a formula gets an apostrophe in front.

    Args:
        function: Turns a task into a row of real or complex numbers and strings, by column.
        tasks: Distinct names, in the order that the rows will have.
        path: The CSV file.
        settings: Whatever else the results depend on, as numbers, text, paths and collections.
        client: A Dask client or a scheduler's address; None to run in this process.

    Returns:
        The rows.

    Raises:
        ValueError: If the file belongs to other tasks or settings, or to no sweep.
        TypeError: If a setting or a result is of a type that cannot be stored.

    Examples:
        >>> from tempfile import TemporaryDirectory
        >>> with TemporaryDirectory() as folder:
        ...     sweep(lambda task: {"root": complex(task) ** 0.5}, ["4"], f"{folder}/roots.csv")
        [{'root': (2+0j)}]
    """
    path = check_writable(path)
    if isinstance(tasks, str):
        raise ValueError(f"tasks must be a list of names, not the one string {tasks!r}")
    tasks = list(tasks)
    if not all(isinstance(task, str) for task in tasks) or len(set(tasks)) < len(tasks):
        raise ValueError("tasks must be distinct strings")
    state_path = path.with_name(f"{path.name}.state.json")
    setup = {"settings": plain(dict(settings or {}), "the settings"), "tasks": tasks}
    done = _finished_rows(path, state_path, setup)

    def save() -> list[dict[str, Any]]:
        rows = [done[task] for task in tasks if task in done]
        # The state goes first: the CSV file can always be made again from it.
        state = encoded({"version": STATE_VERSION, **setup, "rows": done})
        for target, content in ((state_path, state), (path, csv_text(rows))):
            with atomic_write(target) as file:
                file.write(content.encode(errors="backslashreplace"))
        return rows

    missing = [task for task in tasks if task not in done]
    with progress("Sweeping", len(missing), forecast="about") as advance:
        for task, row in run_tasks(function, missing, client):
            done[task] = plain(dict(row), f"the result of {task!r}")
            save()
            advance(1)
    return save()


def _finished_rows(path: Path, state_path: Path, setup: dict[str, Any]) -> dict[str, Any]:
    if not state_path.exists():
        if path.exists():
            raise ValueError(f"{path} exists without {state_path.name}: choose another place")
        return {}
    try:
        state = decoded(state_path.read_bytes())
        if is_readable := state["version"] <= STATE_VERSION:
            old, new = state["settings"], setup["settings"]
            changed = [key for key in old | new if not is_same(old.get(key), new.get(key))]
            changed += ["tasks"] * (state["tasks"] != setup["tasks"])
            rows = {task: dict(row) for task, row in state["rows"].items()}
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise ValueError(f"{state_path} is damaged ({error})") from error
    if not is_readable:
        raise ValueError(f"{state_path} is from a later release: upgrade qiskit-avgdrift")
    if changed:
        raise ValueError(
            f"{path} was started with other settings ({', '.join(changed)}): resume it with the "
            "same ones, or choose another place"
        )
    return rows
