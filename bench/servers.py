"""Starts vecmend's server, or Chroma's, on loopback. The tests use it too."""

from __future__ import annotations

import base64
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

import numpy as np
import numpy.typing as npt

BUILD = Path(os.environ.get("VECMEND_BUILD", Path(__file__).resolve().parents[1] / "build/release"))
DATABASE = "/api/v2/tenants/default_tenant/databases/default_database"
WRK_SCRIPT = """
local bodies, at = {}, 0
function init(arguments)
  for line in io.lines(arguments[1]) do
    local path, body = line:match("(%S+) (.*)")
    table.insert(bodies, wrk.format("POST", path, {["Content-Type"] = "application/json"}, body))
  end
end
function request() at = at % #bodies + 1; return bodies[at] end
function done(summary, latency)
  local errors = summary.errors
  print("figures", summary.requests / summary.duration * 1e6, latency:percentile(99) / 1e3,
        errors.status + errors.read + errors.write + errors.connect)
end
"""

os.environ["ANONYMIZED_TELEMETRY"] = "False"
os.environ["NO_PROXY"] = os.environ["no_proxy"] = "127.0.0.1,localhost"


def packed(rows: npt.NDArray[Any]) -> list[str]:
    """Return vectors as Chroma's client sends them."""
    return [base64.b64encode(row.tobytes()).decode() for row in rows.astype(np.float32)]


class Server:
    """It is vecmend unless `kind` is "Chroma". Its output goes to a file beside the folder."""

    def __init__(
        self, kind: str, folder: Path, *options: str, open_files: int = 0, **environment: str
    ) -> None:
        self.log = folder.with_suffix(".log")
        self.port = 0
        command: list[Any] = [BUILD / "vecmend", "serve", folder, "--port", "0", *options]
        if kind == "Chroma":
            with socket.create_server(("127.0.0.1", 0)) as free:
                self.port = free.getsockname()[1]
            command = [Path(sys.executable).with_name("chroma"), "run", "--path", folder]
            command += ["--host", "127.0.0.1", "--port", str(self.port)]
        if open_files:
            command = ["prlimit", f"--nofile={open_files}", *command]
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

    def call(self, method: str, path: str, body: Any = None) -> Any:
        """Return the answer, unless it is a refusal."""
        status, answer = self.send(method, path, body)
        if status > 299:
            raise RuntimeError(answer)
        return answer

    def create(self, name: str, **fields: Any) -> str:
        """Return the path of a new collection."""
        made = self.call("POST", "~/collections", {"name": name, **fields})
        return f"{DATABASE}/collections/{made['id']}"

    def fill(self, path: str, rows: npt.NDArray[Any]) -> None:
        """Add vectors, with their numbers as ids."""
        for first in range(0, len(rows), 5000):
            part = rows[first : first + 5000]
            ids = [str(first + n) for n in range(len(part))]
            self.call("POST", f"{path}/add", {"ids": ids, "embeddings": packed(part)})

    def under_load(
        self, requests: list[tuple[str, Any]], connections: int, seconds: int
    ) -> tuple[float, float]:
        """Have wrk post these bodies to these paths. Return the rate, and the p99 in ms."""
        script, lines = self.log.with_suffix(".lua"), self.log.with_suffix(".requests")
        script.write_text(WRK_SCRIPT)
        lines.write_text("".join(f"{path} {json.dumps(body)}\n" for path, body in requests))
        command: list[Any] = ["wrk", "-t1", f"-c{connections}", f"-d{seconds}s", "-s", script]
        command += ["--timeout", "30s", f"http://127.0.0.1:{self.port}", "--", lines]
        report = subprocess.check_output(command, text=True)
        rate, p99, errors = map(float, re.findall(r"figures\t(.*)\t(.*)\t(.*)", report)[0])
        if errors:
            raise RuntimeError(report)
        return rate, p99

    def metric(self, name: str, collection: str = "") -> float | None:
        """Return one of the server's own metrics, or one of a collection that it shows."""
        labels = f'{{.*"{collection}"}}' if collection else ""
        found = re.search(rf"^vecmend_{name}{labels} (.*)", self.call("GET", "/metrics"), re.M)
        return float(found[1]) if found else None

    def client(self) -> Any:
        import chromadb

        return chromadb.HttpClient("127.0.0.1", self.port)

    def _status(self, field: str) -> int:
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(re.findall(rf"{field}:\s+(\d+)", status)[0])

    def memory(self, field: str = "VmRSS") -> int:
        return 1024 * self._status(field)

    def threads(self) -> int:
        return self._status("Threads")

    def cpu_seconds(self) -> float:
        fields = Path(f"/proc/{self.process.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    def stop(self) -> float:
        """Stop it cleanly, and return how many seconds that took."""
        start = time.perf_counter()
        self.process.terminate()
        self.process.wait(300)
        return time.perf_counter() - start

    def __enter__(self) -> Server:
        return self

    def __exit__(self, *_: object) -> None:
        self.process.kill()
        self.process.wait()
