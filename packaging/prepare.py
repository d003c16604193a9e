"""Build vecmend's libraries for the target in VECMEND_TARGET, into build/cross/TARGET.

It runs on any system that has the folder which packaging/fetch-sources makes, and takes zig, CMake
and Ninja from PyPI.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path

PACKAGING = Path(__file__).resolve().parent
CROSS = PACKAGING.parent / "build" / "cross"


def run(*command: object) -> None:
    subprocess.run([str(word) for word in command], check=True)


def main() -> None:
    prefix = CROSS / os.environ["VECMEND_TARGET"]
    if (prefix / "ready").exists():
        return
    if not (CROSS / "sources" / "ready").exists():
        sys.exit("The libraries' sources are missing. Run packaging/fetch-sources on Debian first.")
    tools = CROSS / "tools"
    if not tools.exists():
        packages = ["ziglang==0.17.*", "cmake", "ninja"]
        run(sys.executable, "-m", "pip", "install", "--quiet", "--target", tools, *packages)
    cmake = shutil.which("cmake", path=tools / "cmake" / "data" / "bin")
    ninja = shutil.which("ninja", path=tools / "bin")
    work = prefix / "libraries"
    options = [f"-DCMAKE_MAKE_PROGRAM={ninja}", f"--toolchain={PACKAGING / 'zig.cmake'}"]
    run(cmake, "-S", PACKAGING, "-B", work, "-GNinja", "--install-prefix", prefix, *options)
    run(cmake, "--build", work, "--", "--quiet")
    run(cmake, "--install", work)
    (prefix / "ready").touch()


if __name__ == "__main__":
    main()
