# Builds the compiled kernel's wheels, one for each platform and for every Python from 3.11 on, and tests each.
name: Wheels

on:
  push:
    tags: ["v*"]
  pull_request:
    paths: ["kernel/**", ".github/workflows/wheels.yml"]
  workflow_dispatch:

permissions:
  contents: read

jobs:
  wheel:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-24.04, ubuntu-24.04-arm, macos-15]
    runs-on: ${{ matrix.os }}
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - uses: PyO3/maturin-action@v1
        with:
          working-directory: kernel
          args: --release --out ../dist
          manylinux: "2_28"
      - run: python -m pip install --constraint constraints.txt --editable '.[dev]' dist/*.whl
      - run: python -m pytest tests/kernel --ignore tests/kernel/test_over_kafka.py
        env:
          SKETCHSTREAM_KERNEL: "on"
      - uses: actions/upload-artifact@v4
        with:
          name: wheel-${{ matrix.os }}
          path: dist/*.whl
