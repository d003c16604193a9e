# A tag such as v0.2.0 builds and tests the wheels, and publishes them. PyPI must know this workflow as
# a trusted publisher, with the environment "pypi".
name: release
on:
  push:
    tags: ["v*"]
  workflow_dispatch:
permissions:
  contents: read
jobs:
  wheels:
    strategy:
      matrix:
        python: ["3.10", "3.11", "3.12", "3.13"]
        machine: [ubuntu-24.04, ubuntu-24.04-arm]
    runs-on: ${{ matrix.machine }}
    container: python:${{ matrix.python }}-bookworm
    steps:
      - uses: actions/checkout@v4
      - run: git config --global --add safe.directory "$PWD"
      - run: make wheels ARCHS="$(uname -m)"
      - run: packaging/test-wheel
      - uses: actions/upload-artifact@v4
        with:
          name: dist-${{ matrix.python }}-${{ matrix.machine }}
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
          path: dist
          merge-multiple: true
      - run: test -f "dist/vecmend-${GITHUB_REF_NAME#v}.tar.gz"
      - uses: pypa/gh-action-pypi-publish@release/v1
