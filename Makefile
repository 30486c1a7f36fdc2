PYTHON ?= python3
BIN := .venv/bin
EXTRAS := dicom,atlas,cluster,learned,mrd,dev
# Installed first, so that the range in the extra `learned` does not bring a newer GPU build.
TORCH := torch==2.13.0
# Two test processes share the cores, so a thread that waits must not spin.
TEST_THREADS := OPENBLAS_NUM_THREADS=1 OMP_WAIT_POLICY=passive

.PHONY: demo test test-lowest lint

demo: .venv/.product
	$(BIN)/waveqsm demo -o demo

test: .venv/.development
	$(TEST_THREADS) $(BIN)/pytest -n 2 --dist loadfile

test-lowest: .venv-lowest/.development
	$(TEST_THREADS) .venv-lowest/bin/pytest -n 2 --dist loadfile

lint: .venv/.development
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

.venv/.product: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.development: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet $(TORCH)
	$(BIN)/python -m pip install --quiet --editable '.[$(EXTRAS)]'
	touch $@

# Each lower bound becomes a constraint. The test tools stay at their newest.
.venv-lowest/.development: pyproject.toml
	$(PYTHON) -m venv --clear $(@D)
	sed -n '/^dependencies/,/^dev/p' $< | grep -o '"[^"]*>=[^",]*' \
		| sed 's/"//; s/\[.*\]//; s/>=/==/' > $(@D)/constraints.txt
	$(@D)/bin/python -m pip install --quiet $(TORCH)
	$(@D)/bin/python -m pip install --quiet --constraint $(@D)/constraints.txt \
		--editable '.[$(EXTRAS)]'
	touch $@

$(BIN)/python:
	$(PYTHON) -m venv .venv
