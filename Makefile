PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --config-settings editable_mode=strict --editable

# A strict editable install links each file, so it is repeated when the list of files changes.
SOURCES := $(shell find engine tables plotting blocks diagrams workbench -type f ! -path '*/__pycache__/*' | sort | cksum | cut -d' ' -f1)
installed = $(VENV)/installed-$(1)-$(SOURCES)

.PHONY: demo test lint bench reference

demo: $(call installed,editor)
	$(BIN)/senseloop run tubular

test: $(call installed,dev)
	$(BIN)/pytest --numprocesses auto

lint: $(call installed,dev)
	$(BIN)/ruff format --check .
	$(BIN)/ruff check .
	$(BIN)/mypy --package senseloop
	$(BIN)/lint-imports

bench: $(call installed,bench)
	$(BIN)/python -m benchmarks

reference: $(call installed,editor)
	$(BIN)/python -m senseloop.reference > docs/blocks.md

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed-%-$(SOURCES): pyproject.toml | $(BIN)/python
	$(INSTALL) '.[$*]'
	rm -f $(VENV)/installed-$*-*
	touch $@
