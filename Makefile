PYTHON ?= python3
VENV ?= .venv

.PHONY: train test lint install

train: install
	$(VENV)/bin/python train.py --env D2DMulticast-v0

test: install
	$(VENV)/bin/python -m pytest -n 2 --dist loadfile

# mypy and import-linter cannot see through an editable install, so they are shown the folders under their installed names.
lint: install
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	rm -rf build/typed && mkdir -p build/typed
	cd build/typed && ln -s ../../d2d_gym ../../benchmarks ../../examples ../../train.py . \
		&& for name in baselines agents cli; do ln -s ../../$$name d2d_$$name; done
	cd build/typed && $(abspath $(VENV))/bin/mypy --config-file ../../pyproject.toml --cache-dir ../../.mypy_cache \
		d2d_gym d2d_baselines d2d_agents d2d_cli benchmarks examples train.py
	cd build/typed && $(abspath $(VENV))/bin/lint-imports --no-cache ../../pyproject.toml

install: $(VENV)/installed

$(VENV)/installed: requirements.txt pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(VENV)/bin/pip install --quiet -r requirements.txt
	$(VENV)/bin/pip install --quiet --no-deps -e .
	touch $@
