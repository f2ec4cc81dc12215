"""Physical qubits and run time from Microsoft's resource estimator, for the JSON of an estimate.

pip install "qdk[qre]"
avgdrift estimate ... --cost toffoli --json > cost.json
python phase_physical.py cost.json [cost.json ...]
"""

import json
import os
import sys
from pathlib import Path

from common import show

# It would otherwise report its use to Microsoft, and reads this when it is imported.
os.environ["QDK_PYTHON_TELEMETRY"] = "none"

from qdk.estimator import LogicalCounts
from qdk.qre import estimate
from qdk.qre.application import QSharpApplication
from qdk.qre.models import GateBased, RoundBasedFactory, SurfaceCode

MACHINE = GateBased(error_rate=1e-3, gate_time=50, measurement_time=100)
# A failed shot is noise, so this shrinks the signal by at most 2%.
FAILURE_OF_A_SHOT = 0.01


def rows(path):
    """Yield the smallest machine and the quickest, with the seconds of a shot and of all."""
    counts = json.loads(Path(path).read_text(encoding="utf-8"))["best"]["logical_counts"]
    shot = QSharpApplication(LogicalCounts(counts["longest"]))
    codes = SurfaceCode.q() * RoundBasedFactory.q()
    found = estimate(shot, MACHINE, codes, max_error=FAILURE_OF_A_SHOT)
    total, longest = (counts[k]["cczCount"] + counts[k]["tCount"] / 2 for k in ("total", "longest"))
    for each in (min(found, key=lambda e: e.qubits), min(found, key=lambda e: e.runtime)):
        seconds = 1e-9 * each.runtime
        qubits = counts["total"]["numQubits"], each.qubits
        yield Path(path).stem, *qubits, seconds, seconds * total / longest


if __name__ == "__main__":
    header = ("", "logical qubits", "physical qubits", "longest shot, s", "all shots, s")
    show(header, [row for path in sys.argv[1:] for row in rows(path)])
