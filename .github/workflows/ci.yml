name: CI
on: [push, pull_request]

jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, windows-latest, macos-latest]
        python: ["3.11", "3.13"]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - name: Qt's system libraries
        if: runner.os == 'Linux'
        run: sudo python3 -B -c "import bootstrap as b; b.install_system_packages(b.missing_packages())"
      - run: python bootstrap.py test
      - run: python bootstrap.py demo --headless --speed max
      - run: python bootstrap.py lint
        if: runner.os == 'Linux' && matrix.python == '3.11'

  installs:
    strategy:
      fail-fast: false
      matrix:
        include:
          - { os: ubuntu-latest, checks: wheel git windows }
          - { os: ubuntu-latest, checks: oldest }
          - { os: windows-latest, checks: wheel git }
    runs-on: ${{ matrix.os }}
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0 # the checks clone this checkout
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - name: Qt's system libraries
        if: runner.os == 'Linux'
        run: sudo python3 -B -c "import bootstrap as b; b.install_system_packages(b.missing_packages())"
      - run: python .ci/installs.py ${{ matrix.checks }}
