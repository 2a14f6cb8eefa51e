PYTHON ?= python3
VENV ?= .venv

.PHONY: train test test-slow lint docs install build/typed

train: install
	$(VENV)/bin/python train.py --env D2DMulticast-v0

test: install
	$(VENV)/bin/python -m pytest -n 2 --dist loadfile

test-slow: install
	$(VENV)/bin/python -m pytest -n 2 -m 'slow and not pipelines'

lint: install build/typed
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	cd build/typed && $(abspath $(VENV))/bin/mypy --config-file ../../pyproject.toml --cache-dir ../../.mypy_cache \
		d2d_gym d2d_baselines d2d_agents d2d_cli benchmarks examples tools train.py
	cd build/typed && $(abspath $(VENV))/bin/lint-imports --no-cache ../../pyproject.toml

docs: $(VENV)/installed-docs build/typed
	PATH="$(abspath $(VENV))/bin:$$PATH" NO_MKDOCS_2_WARNING=1 mkdocs build
	@echo "Open build/site/index.html. To search it too, serve it: $(PYTHON) -m http.server -b 127.0.0.1 -d build/site"

# Tools that read the source cannot see through an editable install, so they get the folders under their installed names.
build/typed:
	rm -rf $@ && mkdir -p $@
	cd $@ && ln -s ../../d2d_gym ../../benchmarks ../../examples ../../docs/tools ../../train.py . \
		&& for name in baselines agents cli; do ln -s ../../$$name d2d_$$name; done

install: $(VENV)/installed

$(VENV)/installed: requirements.txt pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(VENV)/bin/pip install --quiet -r requirements.txt
	$(VENV)/bin/pip install --quiet --no-deps -e .
	touch $@

$(VENV)/installed-docs: docs/requirements.txt $(VENV)/installed
	$(VENV)/bin/pip install --quiet --no-deps -r docs/requirements.txt
	touch $@
