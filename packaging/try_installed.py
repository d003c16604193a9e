"""Run the README's examples, the command and the server, as they are installed for this Python."""

import json
import os
import re
import shutil
import subprocess
import sysconfig
import tempfile
import urllib.request
from pathlib import Path
from typing import Any

import vecmend

README = Path(__file__).resolve().parents[1] / "README.md"
DATABASE = "/api/v2/tenants/default_tenant/databases/default_database"


def run_examples() -> None:
    names: dict[str, Any] = {}
    for example in re.findall(r"```python\n(.*?)```", README.read_text("utf-8"), re.DOTALL):
        exec(example, names)
    assert names["index"].audit(names["queries"][2_000:], recall=0.99)["recall"] > 0.95
    print("kernels:", names["index"].stats()["kernels"])
    Path("rows.csv").write_text("id,a,b\n7,0,1\n")
    assert vecmend.read_table("rows.csv").keys == [7]


def use_server(address: str) -> None:
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def post(path: str, body: object) -> Any:
        headers = {"Content-Type": "application/json"}
        request = urllib.request.Request(address + path, json.dumps(body).encode(), headers)
        with direct.open(request, timeout=60) as answer:
            return json.load(answer)

    path = f"{DATABASE}/collections/{post(f'{DATABASE}/collections', {'name': 'notes'})['id']}"
    records = {"ids": ["a", "b"], "embeddings": [[1, 2], [2, 1]], "documents": ["hat", "shoe"]}
    post(f"{path}/add", records)
    query = {"query_embeddings": [[2, 1]], "where_document": {"$regex": "h.t"}}
    assert post(f"{path}/query", query)["ids"] == [["a"]]


def run_command() -> None:
    command = shutil.which("vecmend", path=sysconfig.get_path("scripts"))
    assert command, "the command is not installed"
    subprocess.run([command, "verify", "my.vmi"], check=True)
    serve = [command, "serve", "data", "--port", "0"]
    with subprocess.Popen(serve, stderr=subprocess.PIPE, text=True) as server:
        try:
            assert server.stderr
            started = next(line for line in server.stderr if "serving" in line)
            use_server(started.split()[-1])
        finally:
            server.terminate()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        os.chdir(folder)
        run_examples()
        run_command()
        os.chdir(README.parent)
    print("vecmend", vecmend.__version__, "works")
