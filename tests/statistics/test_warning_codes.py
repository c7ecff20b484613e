import re
from pathlib import Path

ROOT = Path(__file__).parents[2]


def test_the_manual_explains_exactly_the_codes_that_the_program_has():
    source = "\n".join(path.read_text() for path in (ROOT / "ilmc_hpc").rglob("*.py"))
    constants = dict(re.findall(r'^([A-Z_]+) = "([a-z-]+)"', source, re.M))
    start = r'(?:ResultWarning\(\s*(?:code=)?|"code": )'  # a migration writes its warning as JSON
    used = re.findall(start + r'(?:(?:\w+\.)?([A-Z_]+)\b|"([a-z-]+)")', source)
    codes = {literal or constants[name] for name, literal in used}
    manual = (ROOT / "docs/reference/warnings.md").read_text()
    assert set(re.findall(r"^\| `([a-z-]+)` \|", manual, re.M)) == codes
