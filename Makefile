PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint generate bench

demo: .venv/.core
	$(BIN)/fdigen build specs/tclab.yaml -o build/demo
	$(BIN)/fdigen run specs/tclab.yaml --scenario weak_heater

test: .venv/.dev
	$(BIN)/pytest -q -n auto --dist loadfile

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

generate: .venv/.core
	$(BIN)/fdigen build specs
	$(BIN)/fdigen build specs/tclab.yaml specs/vehicle.yaml --target c -o generated/c

bench: .venv/.dev
	$(BIN)/python -m benchmarks

.venv/.core: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.dev: .venv/.core
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@
