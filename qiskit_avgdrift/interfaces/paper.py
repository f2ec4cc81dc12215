"""The experiment behind Fig. 1 of Morisaki and Fujii, and the figures that they publish for it."""

from __future__ import annotations

import dataclasses
import functools
from typing import Any

from qiskit_avgdrift.experiments.accuracy.measured_errors import estimate_errors
from qiskit_avgdrift.experiments.accuracy.sweeps import sweep
from qiskit_avgdrift.hamiltonians.electronic import femoco_path
from qiskit_avgdrift.hamiltonians.sources import read_source
from qiskit_avgdrift.interfaces.grouping import group_hamiltonian
from qiskit_avgdrift.support.caches import clear_cache
from qiskit_avgdrift.support.extras import require
from qiskit_avgdrift.support.files import PathLike

FACTORS = ("I_M", "I_r", "I_sig")
COMPARED = ("packets", "sorted")
#: Morisaki and Fujii's I_M, I_r and I_sig. Their FeMoco integrals are not those used here.
PUBLISHED: dict[str, tuple[float, ...]] = {
    "H2": (4.045, 4.016, 3.876),
    "LiH": (6.380, 6.359, 6.346),
    "BeH2": (6.594, 6.572, 6.625),
    "H2O": (4.718, 4.700, 4.783),
    "NH3": (5.613, 5.593, 5.614),
    "CH4": (7.033,),
    "N2": (5.138,),
    "H2O/cc-pVDZ": (8.117,),
    "CH4/cc-pVDZ": (11.105,),
    "FeMoco": (5.650,),
    "syk:5": (2.53, 2.52, 2.51),
    "syk:6": (2.91, 2.90, 2.89),
    "syk:50": (28.15,),
}
MOLECULES = tuple(name for name in PUBLISHED if not name.startswith("syk"))
_NUM_STEPS = 100
_MAX_SIMULATED_MOLECULE = 16


@dataclasses.dataclass(frozen=True)
class Setting:
    """How much to compute. The defaults are the paper's."""

    syk_sizes: tuple[int, ...] = tuple(range(5, 51))
    realizations: int = 50
    max_simulated_syk: int = 15
    molecules: tuple[str, ...] = MOLECULES
    num_states: int = 100
    num_trajectories: int = 1000
    seed: int = 0


QUICK = Setting((5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50), 3, 10, MOLECULES, 8, 200)


def reproduce(path: PathLike, setting: Setting, client: Any = None) -> list[dict[str, Any]]:
    """Compute a row for each system and realization, resuming from ``path`` if it was begun."""
    if setting.molecules:
        require("pyscf", "chem")
    if "FeMoco" in setting.molecules:
        femoco_path()
    seeds = range(setting.seed, setting.seed + setting.realizations)
    tasks = [f"syk:{size}:seed={seed}" for size in setting.syk_sizes for seed in seeds]
    function = functools.partial(_row, setting, None if client is None else 1)
    settings = dataclasses.asdict(setting)
    return sweep(function, [*tasks, *setting.molecules], path, settings=settings, client=client)


def _row(setting: Setting, threads: int | None, task: str) -> dict[str, Any]:
    """Return the improvement factors of one system, at ``time * l1_norm = 1``."""
    name, _, basis = task.partition("/")
    options: dict[str, Any] = {"basis": basis} if basis else {}
    terms = read_source(name, **options).terms
    system, _, realization = task.partition(":seed=")
    widest = setting.max_simulated_syk if realization else _MAX_SIMULATED_MOLECULE
    row: dict[str, Any] = {"system": system, "realization": int(realization or 0)}
    row |= {"qubits": terms.num_qubits, "terms": len(terms), "lambda_single": terms.l1_norm}
    measure = functools.partial(
        estimate_errors,
        time=1 / terms.l1_norm,
        num_steps=_NUM_STEPS,
        num_states=setting.num_states,
        circuits=setting.num_trajectories,
        seed=setting.seed + row["realization"],
        threads=threads,
    )
    single = measure(group_hamiltonian(terms, "single")) if terms.num_qubits <= widest else None
    for grouping in COMPARED:
        decomposition = group_hamiltonian(terms, grouping)
        factors = [decomposition.improvement_factor, None, None]
        if single is not None:
            grouped = measure(decomposition)
            factors[1] = single.infidelity / grouped.infidelity
            factors[2] = single.signal_error / grouped.signal_error
        row[f"groups_{grouping}"] = decomposition.num_groups
        row |= {
            f"{factor}_{grouping}": value for factor, value in zip(FACTORS, factors, strict=True)
        }
        clear_cache()
    published = dict(zip(FACTORS, PUBLISHED.get(system, ()), strict=False))
    return row | {f"{factor}_published": published.get(factor) for factor in FACTORS}
