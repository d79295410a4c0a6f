"""Draws tutorial.png, by running the tutorial."""

import contextlib
import re
import tempfile
from pathlib import Path

HERE = Path(__file__).resolve().parent
variables = {}
with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
    for block in re.findall(r"```python\n(.*?)```", (HERE.parent / "tutorial.md").read_text("utf-8"), re.DOTALL):
        exec(block, variables)
        if "figure" in variables:
            break
variables["figure"].savefig(HERE / "tutorial.png", dpi=80)
