"""Run our side of the headline jobs, and write their table into README.md.

    python benchmarks/readme_table.py [--dry-run]

Every error is measured by simulation, with the functions of the other benchmarks, and a job that
misses its target stops the run. The peers' gates are read from readme_peers.json, which names the
command and the version that gave each. It needs the extra `dev`.
"""

import argparse
import json
import sys
from functools import partial
from pathlib import Path

import devices
import dynamics
import fits
import molecules
from common import ROOT

from qiskit_avgdrift.hamiltonians import heisenberg
from qiskit_avgdrift.hamiltonians.chemistry.molecules import Molecule

README, PEERS = ROOT / "README.md", Path(__file__).with_name("readme_peers.json")
START, END = "<!-- table:start -->\n", "<!-- table:end -->"
HEADER = (
    "| Job | Target error | Our measured error | Our two-qubit gates | Best peer's | Best peer |",
    "|---|---|---|---|---|---|",
)


# Each of these returns the two-qubit gates and the measured error.
def molecule(name, target):
    geometry, basis, duration = molecules.CASES[name]
    integrals = Molecule(geometry, basis, align_orbitals=True).integrals()
    gates, _, error, *_ = molecules.ours(integrals, duration, target, "two_qubit", "blocked")
    return gates, error


def fitted_chain(duration, options, target):
    *_, gates, _, error, _ = fits.row("heisenberg:16", heisenberg(16), duration, target, options)
    return gates, error


def on_fez(name, target):
    case = devices.Case(name, "two_qubit")
    case.target = target
    circuit = devices.ours(case, "fez")
    return devices.two_qubit_figures(circuit)[0], case.error(circuit)


def observed(make_job, target):
    gates, share, *_ = dynamics.ours(*make_job(), error=target)
    return gates, share * target


# For each key of readme_peers.json: the job in words, its target and what runs it.
JOBS = {
    "LiH": ("LiH (12 qubits) from Hartree-Fock, t = 2", 1e-3, partial(molecule, "LiH")),
    "H2O": ("H2O (14 qubits) from Hartree-Fock, t = 1", 1e-3, partial(molecule, "H2O")),
    "N2": ("N2 (20 qubits) from Hartree-Fock, t = 1", 1e-3, partial(molecule, "N2")),
    "chain": (
        "Heisenberg chain of 16 spins, any input, t = 4, with `fit=True`",
        1e-6,
        partial(fitted_chain, 4, {}),
    ),
    "chain from Neel": (
        "Heisenberg chain of 16 spins from the Neel state, t = 1, with `fit=True`",
        1e-3,
        partial(fitted_chain, 1, {"state": "01" * 8}),
    ),
    "lattice on Fez": (
        "Heisenberg 4x4 lattice, any input, t = 1, routed on IBM Fez",
        1e-2,
        partial(on_fez, "heisenberg:4x4"),
    ),
    "middle ZZ": (
        "The middle ZZ of an XXZ chain of 50 spins, up to t = 0.6",
        1e-2,
        partial(observed, partial(dynamics.middle_zz, 50, 0.6)),
    ),
    "mean Z": (
        "The mean Z of an XYZ chain of 50 spins, t = 0.2",
        1e-2,
        partial(observed, dynamics.mean_z),
    ),
}


def scientific(value, decimals):
    return f"{value:.{decimals}e}".replace("e-0", "e-")


def rows():
    peers = json.loads(PEERS.read_text(encoding="utf-8"))
    for key, (words, target, run) in JOBS.items():
        (gates, error), peer = run(target), peers[key]
        if error > target:
            sys.exit(f"{key} has an error of {error:.3g}, over its target of {target:g}.")
        errors = scientific(target, 0), scientific(error, 1)
        row = " | ".join((words, *errors, f"{gates:,.0f}", f"{peer['gates']:,}", peer["name"]))
        print(row, flush=True)
        yield f"| {row} |"


def around_table():
    """Return the text of the README up to its table, and the text after it."""
    before, start, rest = README.read_text(encoding="utf-8").partition(START)
    _, end, after = rest.partition(END)
    if not end:
        sys.exit(f"README.md needs the lines {START.strip()} and {END}.")
    return before + start, end + after


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--dry-run", action="store_true", help="only print the rows")
    is_written = not parser.parse_args().dry_run
    if is_written:
        around_table()  # Fails before the long run, if it is to fail.
    table = "\n".join([*HEADER, *rows()])
    if is_written:
        before, after = around_table()
        README.write_text(f"{before}\n{table}\n\n{after}", encoding="utf-8")


if __name__ == "__main__":
    main()
