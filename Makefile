# Each target first sets up a virtual environment with the package built into it.
PYTHON ?= python3
VENV ?= .venv
# What pip installs: this folder, or a wheel.
PACKAGE ?= --editable .
TESTS ?=
PYTEST_FLAGS ?= -q -n auto --dist loadfile --no-loadscope-reorder

SHELL := bash
.SHELLFLAGS := -o pipefail -c
BIN := $(abspath $(VENV))/bin
BUILT := $(VENV)/.built$(SKIRTPOL_BOUNDS_CHECK)
CORE := setup.py pyproject.toml $(wildcard $(foreach kind,pyx pxd pxi h,skirtpol/_core/*.$(kind) skirtpol/_core/*/*.$(kind)))

.PHONY: demo test lint docs clean

demo: $(BUILT)
	"$(BIN)/skirtpol" run examples/spiral_galaxy.py -o out/demo --overwrite
	"$(BIN)/skirtpol" plot out/demo/face_on.fits -o out/demo/face_on.png
	"$(BIN)/skirtpol" plot out/demo/face_on.fits -o out/demo/face_on_degree.png --kind degree
	"$(BIN)/skirtpol" plot out/demo/inclined.fits -o out/demo/inclined.png
	"$(BIN)/skirtpol" plot out/demo/edge_on.fits -o out/demo/edge_on.png

# The workers fill the cores already, so idle threads must sleep and not spin.
test: $(BUILT) $(VENV)/.extra-test
	PATH="$(BIN):$$PATH" OMP_WAIT_POLICY=passive OPENBLAS_NUM_THREADS=1 pytest $(PYTEST_FLAGS) $(TESTS)

lint: $(BUILT) $(VENV)/.extra-lint
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	PATH="$(BIN):$$PATH" cython-lint $(filter %.pyx %.pxd %.pxi,$(CORE))
	"$(BIN)/mypy"

docs: $(BUILT) $(VENV)/.extra-docs
	"$(BIN)/sphinx-build" --quiet --fail-on-warning --fresh-env docs build/docs
	@echo "The manual is in build/docs/index.html."

clean:
	rm -rf "$(VENV)" docs/generated build dist skirtpol.egg-info skirtpol/_core/*.so skirtpol/_core/*/*.so

$(VENV)/pyvenv.cfg:
	$(PYTHON) -m venv "$(VENV)"

$(BUILT): $(VENV)/pyvenv.cfg $(CORE)
	rm -f "$(VENV)"/.built*
	@echo "Installing skirtpol and compiling its core, which takes a minute or two. The log is $(VENV)/build.log."
	@PYTHONUNBUFFERED=1 "$(BIN)/python" -m pip install --verbose --disable-pip-version-check $(PACKAGE) 2>&1 \
	| tee "$(VENV)/build.log" \
	| { grep --line-buffered -E "^Installing|Cythonizing|building '|without OpenMP|^Successfully" || true; } \
	|| { tail -n 60 "$(VENV)/build.log"; exit 1; }
	"$(BIN)/python" -m compileall -q skirtpol
	touch $@

# The packages of one extra in pyproject.toml, without building the core again.
$(VENV)/.extra-%: $(VENV)/pyvenv.cfg pyproject.toml
	"$(BIN)/python" -c "import tomllib; \
	print(*tomllib.load(open('pyproject.toml', 'rb'))['project']['optional-dependencies']['$*'], sep='\n')" > $@.txt
	"$(BIN)/python" -m pip install --quiet --disable-pip-version-check --requirement $@.txt
	touch $@
