"""Starts vecmend's server, or Chroma's, on loopback. The tests use it too."""

from __future__ import annotations

import http.client
import json
import os
import re
import socket
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

BUILD = Path(os.environ.get("VECMEND_BUILD", Path(__file__).resolve().parents[1] / "build/release"))
DATABASE = "/api/v2/tenants/default_tenant/databases/default_database"

os.environ["ANONYMIZED_TELEMETRY"] = "False"
os.environ["NO_PROXY"] = os.environ["no_proxy"] = "127.0.0.1,localhost"


class Server:
    """It is vecmend unless `kind` is "Chroma". Its output goes to a file beside the folder."""

    def __init__(self, kind: str, folder: Path, *options: str, **environment: str) -> None:
        self.log = folder.with_suffix(".log")
        self.port = 0
        command: list[Any] = [BUILD / "vecmend", "serve", folder, "--port", "0", *options]
        if kind == "Chroma":
            with socket.create_server(("127.0.0.1", 0)) as free:
                self.port = free.getsockname()[1]
            command = [Path(sys.executable).with_name("chroma"), "run", "--path", folder]
            command += ["--host", "127.0.0.1", "--port", str(self.port)]
        with self.log.open("w") as log:
            self.process = subprocess.Popen(
                command, stdout=log, stderr=log, env=os.environ | environment
            )
        while not self._answers():
            if self.process.poll() is not None:
                raise RuntimeError(self.log.read_text())
            time.sleep(0.01)

    def _answers(self) -> bool:
        if found := re.search(r"vecmend: serving .* at http://.*:(\d+)\n", self.log.read_text()):
            self.port = int(found[1])
        try:
            return self.port > 0 and self.send("GET", "/api/v2/heartbeat")[0] == 200
        except OSError:
            return False

    def send(self, method: str, path: str, body: Any = None, **headers: str) -> tuple[int, Any]:
        """Return the status and the answer. In a path, ~ stands for the default database."""
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=120)
        named = {"Content-Type": "application/json"} | {
            k.replace("_", "-"): v for k, v in headers.items()
        }
        sent = body if body is None or isinstance(body, bytes) else json.dumps(body).encode()
        try:
            connection.request(method, re.sub("^~", DATABASE, path), sent, named)
            response = connection.getresponse()
            text = response.read().decode()
        finally:
            connection.close()
        is_json = response.getheader("Content-Type") == "application/json"
        return response.status, json.loads(text) if is_json else text

    def create(self, name: str, **fields: Any) -> str:
        """Return the path of a new collection."""
        status, made = self.send("POST", "~/collections", {"name": name, **fields})
        if status != 200:
            raise RuntimeError(made)
        return f"{DATABASE}/collections/{made['id']}"

    def client(self) -> Any:
        import chromadb

        return chromadb.HttpClient("127.0.0.1", self.port)

    def memory(self) -> int:
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return 1024 * int(re.findall(r"VmRSS:\s+(\d+)", status)[0])

    def __enter__(self) -> Server:
        return self

    def __exit__(self, *_: object) -> None:
        self.process.kill()
        self.process.wait()
