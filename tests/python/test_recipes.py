import json
import os
import re
import subprocess
import sys

from conftest import BUILD, ROOT


def blocks(page, language):
    text = (ROOT / page).read_text()
    return "".join(re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE))


def test_the_recipes_run(tmp_path):
    page, options = "docs/recipes.md", {"cwd": tmp_path, "check": True, "timeout": 120}
    subprocess.run([sys.executable, "-c", blocks(page, "python")], **options)
    environment = {**os.environ, "PATH": f"{BUILD}{os.pathsep}{os.environ['PATH']}"}
    printed = subprocess.check_output(
        ["sh", "-ec", blocks(page, "sh")], cwd=tmp_path, env=environment, timeout=120
    )
    restored = json.loads(printed.splitlines()[-1])
    assert restored == {"id": "7", "document": "note 7", "metadata": {"user": 7}}
