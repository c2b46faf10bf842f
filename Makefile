# Each target does its own set-up in .venv.
PYTHON ?= python3
BIN := .venv/bin
BUILD_DOCS := PATH="$(CURDIR)/$(BIN):$$PATH" mkdocs build --strict

.PHONY: demo test check-types check-docs test-lowest docs benchmark rehearse soak

demo: .venv/.installed
	$(BIN)/seisdask demo demo

test: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(MAKE) --no-print-directory --jobs 2 check-types check-docs
	$(BIN)/python -m compileall -q seisdask tests benchmarks  # Or each process that a test starts may compile them anew.
	$(BIN)/pytest -q -n auto --dist worksteal

check-types: .venv/.installed-dev
	$(BIN)/mypy

check-docs: .venv/.installed-dev
	$(BUILD_DOCS)

# The tests on the oldest libraries that pyproject.toml allows. TESTS narrows them: TESTS=tests/io
test-lowest: .venv-lowest/.installed
	.venv-lowest/bin/pytest -q $(or $(TESTS),-n auto)

docs: .venv/.installed-docs
	RUN_NOTEBOOKS=1 $(BUILD_DOCS)
	@echo "Built site/. To read it with its search: $(BIN)/mkdocs serve"

benchmark: .venv/.installed-benchmarks .venv/.built-pyseistr
	$(BIN)/python -m benchmarks

# This peer cannot be in an extra: its build does not declare NumPy, and its C uses a name that NumPy 2 dropped.
# Without a C compiler, the benchmarks leave it out.
.venv/.built-pyseistr: .venv/.installed-benchmarks
	$(BIN)/pip install --quiet setuptools wheel
	-CPPFLAGS='-DNPY_IN_ARRAY=NPY_ARRAY_IN_ARRAY -Wno-error=incompatible-pointer-types' \
		$(BIN)/pip install --quiet --no-deps --no-build-isolation pyseistr && touch $@

rehearse: .venv/.installed-kubernetes
	@test -x .tools/bin/kube-apiserver || micromamba $$(test -d .tools/conda-meta && echo install || echo create) \
		--yes --quiet --prefix "$(CURDIR)/.tools" --override-channels -c conda-forge \
		minio-server etcd kubernetes-server kubernetes-client openssl
	$(BIN)/python -m deploy.rehearse

soak: .venv/.installed-kubernetes
	@test -x .tools/bin/minio || micromamba create --yes --quiet --prefix "$(CURDIR)/.tools" --override-channels \
		-c conda-forge minio-server
	$(BIN)/python -m deploy.soak

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "seisdask needs Python 3.11 or later: run make with PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@

# Each floor becomes an exact version, so pip also refuses floors that cannot be installed together.
.venv-lowest/.installed: pyproject.toml
	$(PYTHON) -m venv --clear .venv-lowest
	$(PYTHON) tools/lowest_versions.py > .venv-lowest/floors.txt
	.venv-lowest/bin/pip install --quiet --no-compile --requirement .venv-lowest/floors.txt --editable '.[test]'
	touch $@
