PYTHON ?= python3
VENV ?= .venv
COMMIT ?= HEAD
BIN := $(VENV)/bin

.PHONY: run test figures lint docs bench bench-quick accuracy wheel-check clean

run: $(VENV)/.base
	$(BIN)/python -m hark_pin

test: $(VENV)/.test
	$(BIN)/python -m pytest -q -n 2

figures: $(VENV)/.test
	$(BIN)/python -m pytest -q -n 2 -m slow

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.dev
	$(BIN)/sphinx-build -q -W --keep-going docs docs/_build

bench: $(VENV)/.base
	$(BIN)/python -m benchmarks --save

accuracy: $(VENV)/.base
	$(BIN)/python -m benchmarks accuracy choice_accuracy solver_accuracy jacobian_accuracy path_accuracy

bench-quick: $(VENV)/.base
	$(BIN)/python -m benchmarks.quick $(COMMIT)

wheel-check:
	bash .ci/check-install wheel $(PYTHON)

clean:
	rm -rf build dist docs/_build docs/gallery docs/howto docs/tutorial docs/reference/generated

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

$(VENV)/.test $(VENV)/.dev: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[$*]"
	touch $@
