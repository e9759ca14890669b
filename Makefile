# Needs only Python 3.11 or later. Each target installs what it lacks into .venv.
PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist worksteal --durations 10
DEMO ?= runs/demo
# The tests start dozens of Pythons, and each would compile all that it imports anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-quick test-bounds test-system test-long lint lint-windows docs figures bench peers pins reference

demo: .venv/installed
	test -e $(DEMO)/job.toml || $(BIN)/ensemble-inv example site $(DEMO)
	$(BIN)/ensemble-inv run $(DEMO)/job.toml --out $(DEMO)/run --resume

# Side by side, so that the cores have work while a process waits for a kernel to be compiled.
test: .venv/installed-dev
	$(MAKE) --no-print-directory --jobs 2 test-quick test-bounds

test-quick: .venv/installed-dev
	$(PYTEST) -m "not system and not long"

# This catches a kernel that strays outside an array, which numba does not check otherwise.
test-bounds: .venv/installed-dev
	@output=$$(NUMBA_BOUNDSCHECK=1 $(BIN)/python -m pytest -q -p no:cacheprovider -m kernel \
		$$(grep -rl --include='test_*.py' mark.kernel tests) 2>&1); status=$$?; \
	printf '\nWith bounds checks:\n%s\n' "$$output"; exit $$status

# Real clusters that are killed, the command, reports in a browser, the docs' examples, and the cases.
test-system: .venv/installed-dev
	$(PYTEST) -m system

# The acceptance cases at full size, the image's install, SLURM with stand-ins, and the
# oldest versions of the dependencies that pyproject.toml allows.
test-long: .venv/installed-dev
	ENSEMBLE_INV_LONG_TESTS=1 $(PYTEST) -m long

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

lint-windows: .venv/installed-dev
	$(BIN)/mypy --platform win32 --cache-dir .mypy_cache/win32

docs: .venv/installed-dev
	$(BIN)/zensical build --strict --clean

# Needs Chromium and its driver, for the pictures of reports.
figures: .venv/installed-dev
	$(BIN)/python -m docs.figures.draw

bench: .venv/installed-dev peers
	$(BIN)/pip install --quiet --editable '.[peers]'
	ENSEMBLE_INV_MF6=.peers/mf6 ENSEMBLE_INV_MPSLIB=.peers $(BIN)/python -m benchmarks $(TOPICS)

# MODFLOW 6 and MPSlib for Linux on x86-64, to test and to time against.
peers: .peers/mf6
.peers/mf6: | $(BIN)/python
	$(BIN)/python .ci/fetch_peers.py .peers

reference: .venv/installed
	$(BIN)/python -m ensemble_inv.job.reference docs

pins: .venv/installed-dev
	$(BIN)/python deploy/pin_versions.py > deploy/requirements.txt

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@ .venv/installed
