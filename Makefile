# Each target sets up what it needs in .venv. Only Python 3.11 or later is assumed.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt
PYTEST := $(BIN)/pytest --numprocesses auto --maxprocesses 4
# The tests start hundreds of processes, and each would compile the source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: protocol demo dev test test-quick test-newest lint test-slow test-realtime test-images test-compose constraints pi-wheels

demo: $(VENV)/.runtime
	@$(BIN)/soopnav demo $(ARGS)

test: lint test-quick

test-quick: $(VENV)/.dev
	$(PYTEST) --dist worksteal -m "not slow" $(ARGS)

# The quick tests again, in a venv of the newest Python at hand.
test-newest:
	@newest=$$(.ci/newest-python); if [ -z "$$newest" ]; then echo "No Python after 3.11 is at hand."; \
	else $(MAKE) test-quick PYTHON="$$newest" VENV=build/newest; fi

dev: $(VENV)/.dev

lint: $(VENV)/.dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

test-slow: $(VENV)/.dev
	$(PYTEST) --dist loadgroup -m "slow and not realtime and not compose" $(ARGS)

# These stream samples at a radio's pace, and fail on a busy machine.
test-realtime: $(VENV)/.dev
	$(BIN)/pytest -m realtime $(ARGS)

test-images: $(VENV)/.dev
	$(BIN)/python -m tests.compose.project

# Builds the images, and breaks the testbed's containers in turn.
test-compose: $(VENV)/.dev
	$(BIN)/pytest -m compose --capture=no --verbose tests/compose $(ARGS)

# The JSON Schemas and the state diagram, from the code.
protocol: $(VENV)/.runtime
	$(BIN)/python -m support.specification .

# Pin the newest versions that pyproject.toml allows.
constraints:
	$(PYTHON) -m venv --clear build/pins
	build/pins/bin/pip install --quiet -e ".[dev]"
	build/pins/bin/pip freeze --exclude-editable > constraints.txt

# Every runtime dependency as a wheel for 64-bit Raspberry Pi OS 12 (glibc 2.36), or fail.
pi-wheels: | $(BIN)/pip
	$(BIN)/pip download --quiet --disable-pip-version-check -c constraints.txt --dest build/pi-wheels \
		--only-binary :all: --python-version 3.11 --implementation cp --platform manylinux2014_aarch64 \
		$(foreach minor,$(shell seq 17 36),--platform manylinux_2_$(minor)_aarch64) .
	@echo "$$(ls build/pi-wheels/*.whl | wc -l) wheels in build/pi-wheels"

$(BIN)/pip:
	@$(PYTHON) -m venv $(VENV)

$(VENV)/.runtime: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing soopnav in $(VENV)" >&2
	@$(INSTALL) -e . >&2
	@touch $@

# Compiling every module in advance would take most of the time, and few are ever imported.
$(VENV)/.dev: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) --no-compile -e ".[dev]"
	@touch $@ $(VENV)/.runtime
