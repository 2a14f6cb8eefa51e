PYTHON ?= python3
VENV ?= .venv

.PHONY: train test test-slow test-plain test-bounds lint docs install build/typed

train: install
	$(VENV)/bin/python train.py --env D2DMulticast-v0

test: install
	$(VENV)/bin/python -m pytest -n 2 --dist loadfile

test-slow: install
	$(VENV)/bin/python -m pytest -n 2 -m 'slow and not pipelines'

# Kernels as a version of Numba that we have not tested would compile them.
test-plain: install
	D2D_GYM_PLAIN_NUMBA=1 $(VENV)/bin/python -m pytest tests/project/test_compiling.py tests/project/test_kernel_cache.py \
		tests/project/test_stored.py -k 'compiling or kernel_cache or rollout'

test-bounds: install
	NUMBA_BOUNDSCHECK=1 $(VENV)/bin/python -m pytest tests/model tests/multicell tests/paper tests/project/test_stored.py \
		tests/envs/test_every_id.py tests/optimum/test_optimum_bounds.py tests/policies/test_every_policy.py \
		tests/policies/test_search.py tests/traffic/test_demand_mode.py tests/traffic/test_queues.py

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
