# Each target does its own set-up in .venv.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test benchmark rehearse

demo: .venv/.installed
	$(BIN)/seisdask demo demo

test: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest -q -n auto

benchmark: .venv/.installed-benchmarks
	$(BIN)/python -m benchmarks

rehearse: .venv/.installed-kubernetes
	@test -x .tools/bin/kube-apiserver || micromamba $$(test -d .tools/conda-meta && echo install || echo create) \
		--yes --quiet --prefix "$(CURDIR)/.tools" --override-channels -c conda-forge \
		minio-server etcd kubernetes-server kubernetes-client openssl
	$(BIN)/python -m deploy.rehearse

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "seisdask needs Python 3.11 or later: run make with PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@
