# Every target sets up what it needs in .venv: Python 3.10 to 3.13 and a C++ compiler are enough.
PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin

export ROS_AUTOMATIC_DISCOVERY_RANGE := LOCALHOST
export OPENBLAS_NUM_THREADS := 1
# A sourced ROS, or another environment's ROS wheels, must not leak into this one.
unexport PYTHONPATH LD_LIBRARY_PATH AMENT_PREFIX_PATH CMAKE_PREFIX_PATH _ROS_WHEELS_BOOTSTRAP_COMPLETE

.PHONY: demo test test-nodes test-others lint bench compare install

demo: install
	$(BIN)/descest demo -e ellipsoid

test:
	$(MAKE) --jobs 3 --no-print-directory lint test-nodes test-others

# The node tests mostly wait, so the others run meanwhile, and give way to them.
test-nodes: install
	$(BIN)/pytest --quiet test/nodes

test-others: install
	nice $(BIN)/pytest --quiet -n 2 --ignore test/nodes

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: install
	$(BIN)/pip install --quiet codac filterpy statsmodels
	$(BIN)/python -m benchmarks

compare: install
	$(BIN)/python -m benchmarks.compare

# The steps are compiled only where the source has changed.
install: $(VENV)/installed
	$(BIN)/descest compile

$(VENV)/installed: pyproject.toml setup.py CMakeLists.txt $(wildcard msg/* srv/*)
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable ".[ros,test]"
	touch $@
