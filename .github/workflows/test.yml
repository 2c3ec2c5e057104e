name: Test

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        # The macOS (ARM) and Windows jobs have not run yet, so they may need changes to pass.
        os: [ubuntu-latest, macos-15, windows-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 90
    defaults:
      run:
        shell: bash # Git Bash on Windows
    steps:
      - name: Keep line endings as they are committed
        if: runner.os == 'Windows'
        run: git config --global core.autocrlf false
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
          cache: pip
          cache-dependency-path: pyproject.toml
      # Windows runners have only OpenGL 1.1, which is too old for napari.
      - name: Install Mesa's OpenGL
        if: runner.os == 'Windows'
        uses: pyvista/setup-headless-display-action@v4
      # On Linux it installs Xvfb itself. The tests that need outside data skip.
      - run: ./scripts/test
