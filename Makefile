# Every target sets up .venv and builds the extension first. They need Python 3.10+ and Rust 1.89+.
PYTHON ?= python3
BIN := .venv/bin
RUST_SOURCES := Cargo.toml Cargo.lock $(shell find rust -name '*.rs' -o -name Cargo.toml)
PIP_INSTALL := $(BIN)/python -m pip install --quiet
export PYO3_PYTHON := $(abspath $(BIN)/python)
# Packages are installed without bytecode, so each module is compiled once, when first imported.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-python test-rust lint lint-python lint-rust bench sizes docs notices dist clean
.PHONY: setup-runtime setup-test setup-bench

demo: setup-runtime
	$(BIN)/truesize sur grunfeld "invest ~ value + capital" --unit firm --time year --ar1 \
		--keep firm=Chrysler,IBM,Westinghouse --test "[IBM]value = [Chrysler]value"

test: setup-test
	$(MAKE) --jobs=2 test-python test-rust

test-python:
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q

# These settings reuse the dependencies that the extension was built from.
test-rust:
	MAKEFLAGS= cargo test --quiet --locked --release --workspace --features avx512

lint: setup-test
	$(MAKE) --jobs=2 lint-python lint-rust

lint-python:
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/mypy
	$(BIN)/python -m mypy.stubtest --mypy-config-file pyproject.toml truesize._core

lint-rust:
	cargo fmt --all --check
	$(BIN)/python .ci/notices.py | cmp - THIRD-PARTY-NOTICES
	MAKEFLAGS= cargo clippy --quiet --locked --release --workspace --all-targets --features avx512 \
		-- -D warnings

bench: setup-bench
	$(BIN)/python -m benches

sizes: setup-runtime
	for name in $(basename $(notdir $(wildcard benches/size/[a-z]*.py))); do \
		$(BIN)/python -m benches.size.$$name || exit 1; done

docs: .venv/with-docs
	$(BIN)/mkdocs build --strict

notices: | $(BIN)/python
	$(BIN)/python .ci/notices.py > THIRD-PARTY-NOTICES

dist: .venv/with-build
	$(BIN)/maturin build --release --locked --out dist
	$(BIN)/maturin sdist --out dist

clean:
	rm -rf .venv target dist site python/truesize/_core.*

setup-runtime setup-test setup-bench: setup-%:
	$(MAKE) --jobs=2 .venv/built .venv/with-$*

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/with-build: | $(BIN)/python
	$(PIP_INSTALL) "maturin>=1.9.4,<2"
	touch $@

# Without isolation the build finds its earlier work in target/.
.venv/built: pyproject.toml $(RUST_SOURCES) .venv/with-build
	@echo "Building truesize. The first build takes a few minutes."
	MAKEFLAGS= PATH="$(abspath $(BIN)):$$PATH" $(PIP_INSTALL) --no-build-isolation --no-deps --editable .
	touch $@

.venv/with-runtime .venv/with-test .venv/with-bench .venv/with-docs: .venv/with-%: pyproject.toml | .venv/with-build
	$(BIN)/python .ci/requirements.py $(filter-out runtime,$*) > $@.txt
	$(PIP_INSTALL) --no-compile --requirement $@.txt
	touch $@
