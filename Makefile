PYTHON ?= $(shell python3.11 -c 'print("python3.11")' 2>/dev/null || echo python3)
BIN := .venv/bin
INSTALLED := .venv/installed

.PHONY: install demo docs test test-long test-cluster lint ui

install: $(INSTALLED)

# PyTorch goes in first and alone, so that TORCH_INDEX can name a source of its much smaller CPU build.
$(INSTALLED): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "This needs Python 3.11 or later. Name one: make PYTHON=...")'
	@echo "Installing into .venv, which takes a few minutes."
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt $(if $(TORCH_INDEX),--extra-index-url $(TORCH_INDEX)) torch
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[dev,docs,cluster,postgres,s3,sftp]"
	touch $@

demo: $(INSTALLED)
	$(BIN)/power-pipeline demo data

ui: $(INSTALLED)
	$(BIN)/power-pipeline ui data

docs: $(INSTALLED)
	$(BIN)/mkdocs build --strict

test: $(INSTALLED)
	$(BIN)/pytest --numprocesses 2 --dist loadfile

test-long: $(INSTALLED)
	$(BIN)/pytest --numprocesses 2 --dist loadfile -m long

test-cluster: $(INSTALLED)
	PATH=$$PATH:/usr/sbin; for program in redis-server nginx openssl systemd-analyze /usr/lib/postgresql/*/bin/initdb; do \
	  command -v $$program || { apt-get update -qq && DEBIAN_FRONTEND=noninteractive \
	    apt-get install -y -qq --no-install-recommends redis-server postgresql nginx openssl systemd; } || exit; \
	done
	$(BIN)/pytest --numprocesses 2 --dist loadfile -m cluster

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
