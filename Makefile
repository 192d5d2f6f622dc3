PYTHON ?= python3
BIN := .venv/bin
RUNS := .venv/.runs
INSTALLED := .venv/.installed
PEERS := .venv/.peers

.PHONY: demo test test-slow calibration studies lint docs league benchmark

demo: $(RUNS)
	$(BIN)/python examples/demo.py

test: $(INSTALLED)
	$(BIN)/python -m pytest -n 2 --dist worksteal

test-slow: $(INSTALLED)
	$(BIN)/python -m pytest -n 2 --dist worksteal -m slow

calibration: $(INSTALLED)
	$(BIN)/python -m tests.calibration --sampler metropolis
	$(BIN)/python -m tests.calibration --sampler hmc --no-faults --replicates 60
	$(BIN)/python -m tests.calibration --sampler hmc --remainder vecchia --no-faults --replicates 50

studies: $(INSTALLED)
	$(BIN)/python -m examples.paper_studies

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo

docs: $(INSTALLED)
	$(BIN)/mkdocs build

league: $(PEERS)
	$(BIN)/python -m benchmarks.league

benchmark: $(PEERS)
	$(BIN)/python -m benchmarks.compiling
	$(BIN)/python -m benchmarks.likelihood
	$(BIN)/python -m benchmarks.samplers
	$(BIN)/python -m benchmarks.vecchia
	$(BIN)/python -m benchmarks.end_to_end
	$(BIN)/python -m benchmarks.families
	$(BIN)/python -m benchmarks.space_time
	$(BIN)/python -m benchmarks.simulated
	$(BIN)/python -m benchmarks.effects
	$(BIN)/python -m benchmarks.few_sites
	$(BIN)/python -m benchmarks.laplace
	$(BIN)/python -m benchmarks.ablation
	$(BIN)/python -m benchmarks.maps
	$(BIN)/python -m benchmarks.fields
	$(BIN)/python -m benchmarks.large_grid

$(RUNS): pyproject.toml .ci/install
	PYTHON=$(PYTHON) bash .ci/install --package-only
	touch $@

$(INSTALLED): pyproject.toml .ci/install
	PYTHON=$(PYTHON) bash .ci/install
	touch $@

$(PEERS): $(INSTALLED)
	$(BIN)/python -m pip install --quiet --editable '.[benchmarks]'
	touch $@
