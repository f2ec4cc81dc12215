import ast
import re
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_imports_point_one_way():
    table = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8").split("##")[0]
    parts = re.findall(r"`(\w+)(?:/|\.py)`", "".join(re.findall(r"^\| `.*?\|", table, re.M)))
    upward = []
    for path in (ROOT / "qiskit_avgdrift").rglob("*.py"):
        part = path.relative_to(ROOT).parts[1].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            names = getattr(node, "module", None) or ""
            is_ours = part in parts and names.startswith("qiskit_avgdrift.")
            if is_ours and parts.index(names.split(".")[1]) > parts.index(part):
                upward.append((path.name, names))
    assert len(parts) > 15
    assert not upward
