# Builds and tests the wheels for Linux, macOS and Windows. A tag such as v0.2.0 also publishes them, for
# which PyPI must know this workflow as a trusted publisher, with the environment "pypi".
name: release
on:
  push:
    tags: ["v*"]
  workflow_dispatch:
permissions:
  contents: read
jobs:
  sources:
    runs-on: ubuntu-24.04
    container: python:3.12-bookworm
    steps:
      - uses: actions/checkout@v4
      - run: git config --global --add safe.directory "$PWD"
      - run: pip install build && python -m build --sdist
      - run: packaging/fetch-sources && tar --dereference --hard-dereference -czf libraries.tar.gz build/cross/sources
      - uses: actions/upload-artifact@v4
        with:
          name: dist-source
          path: dist
      - uses: actions/upload-artifact@v4
        with:
          name: libraries
          path: libraries.tar.gz
  wheels:
    needs: sources
    strategy:
      fail-fast: false
      matrix:
        include:
          - { machine: ubuntu-24.04, target: x86_64-linux-gnu.2.28 }
          - { machine: ubuntu-24.04-arm, target: aarch64-linux-gnu.2.28 }
          - { machine: macos-15, target: aarch64-macos.13.0 }
          - { machine: windows-2025, target: x86_64-windows-gnu }
    runs-on: ${{ matrix.machine }}
    env:
      VECMEND_TARGET: ${{ matrix.target }}
    steps:
      - uses: actions/checkout@v4
      - uses: actions/download-artifact@v4
        with:
          name: libraries
      - run: tar -xzf libraries.tar.gz
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - run: pipx run "cibuildwheel==4.*" --output-dir dist
      - uses: actions/upload-artifact@v4
        with:
          name: dist-${{ matrix.target }}
          path: dist
  publish:
    if: startsWith(github.ref, 'refs/tags/')
    needs: wheels
    runs-on: ubuntu-24.04
    environment: pypi
    permissions:
      id-token: write
    steps:
      - uses: actions/download-artifact@v4
        with:
          pattern: dist-*
          path: dist
          merge-multiple: true
      - run: test -f "dist/vecmend-${GITHUB_REF_NAME#v}.tar.gz"
      - uses: pypa/gh-action-pypi-publish@release/v1
