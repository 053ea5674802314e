import re
from pathlib import Path

import covjax

LAYERS = [
    *("errors", "numerics", "kernels", "programs", "transitions", "observation", "models"),
    *("inference", "data", "studies", "runs", "analysis", "report", "figures", "cli"),
]


def test_imports_run_one_way():
    package = Path(covjax.__file__).parent
    for path in package.rglob("*.py"):
        layer = path.relative_to(package).parts[0].removesuffix(".py")
        if layer.startswith("__"):
            continue
        allowed = set(LAYERS[: LAYERS.index(layer) + 1])
        if layer == "inference":
            allowed -= {"models"}
        imported = re.findall(r"^\s*(?:from|import) covjax\.(\w+)", path.read_text(), re.MULTILINE)
        assert set(imported) <= allowed, path
