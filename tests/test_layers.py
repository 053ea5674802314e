import re
from pathlib import Path

import covjax
from covjax.models.registry import MODELS

PACKAGE = Path(covjax.__file__).parent
LAYERS = [
    *("errors", "findings", "numerics", "compiling", "transitions", "observation", "models"),
    *("inference", "data", "studies", "execution", "store", "fitting", "analysis", "report"),
    *("figures", "cli"),
]
KNOWS_NOTHING_OF = {
    "inference": {"models", "observation", "transitions"},
    "data": {"models", "inference"},
    "execution": {"transitions", "observation", "models", "inference", "data", "studies"},
}


def sources():
    for path in PACKAGE.rglob("*.py"):
        yield path.relative_to(PACKAGE).with_suffix("").parts, path.read_text("utf-8")


def test_imports_run_one_way():
    for parts, text in sources():
        if not parts[0].startswith("__"):
            above = set(LAYERS[: LAYERS.index(parts[0]) + 1])
            imported = re.findall(r"^\s*(?:from|import) covjax\.(\w+)", text, re.MULTILINE)
            assert set(imported) <= above - KNOWS_NOTHING_OF.get(parts[0], set()), parts


def test_only_its_own_folders_and_the_list_of_models_name_a_model():
    for model in MODELS:
        naming = re.compile(rf"(models|studies)(\.| import ){model}\b|[\"']{model}[\"']")
        found = {parts[:2] for parts, text in sources() if naming.search(text)}
        # The catalogue lists public files by built-in study, and one shares its model's name.
        own = {("models", model), ("studies", model), ("data", "catalogue")}
        assert found - own == {("studies", "models")}, model
