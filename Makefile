PYTHON ?= python3
BIN := .venv/bin

EXTRAS_test := [test]
EXTRAS_bench := [test,bench]
EXTRAS_lint := [lint,postgres]

.PHONY: demo dashboard test test-system lint bench

demo: .venv/.demo
	$(BIN)/hemicell demo

dashboard: .venv/.demo
	$(BIN)/hemicell demo --serve

test: .venv/.test
	$(BIN)/pytest -n 2 -m "not system"

test-system: .venv/.test
	$(BIN)/pytest -n 2 -m system

bench: .venv/.bench
	$(BIN)/pytest -s -q -o python_files='bench_*.py' -o timeout=0 tests/benchmarks

lint: .venv/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/pyright
	$(BIN)/lint-imports

# Not bin/python, which a Python without its venv package leaves behind when it fails.
$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.%: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt -e ".$(EXTRAS_$*)"
	touch $@
