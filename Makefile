# `make demo` and `make test` install what they lack on Debian or Ubuntu. Everything goes in build/.

JOBS ?= $(shell nproc)
PYTHON ?= python3
VENV := build/venv/bin
SOURCES := $(shell find bench cli examples include python src tests -name '*.cpp' -o -name '*.h')

BUILD_PACKAGES := g++ cmake ninja-build libeigen3-dev
COMMAND_PACKAGES := libcli11-dev libhdf5-dev nlohmann-json3-dev zlib1g-dev
DEMO_PACKAGES := dataset-fashion-mnist libstb-dev zlib1g-dev
TEST_PACKAGES := clang clang-format clang-tidy libclang-rt-dev libgmock-dev libgtest-dev \
                 libsimde-dev libstb-dev python3-dev python3-venv
FASHION_MNIST ?= /usr/share/datasets/fashion-mnist

configure = cmake -S . -B build/$(1) -G Ninja --log-level=WARNING
compile = cmake --build build/$(1) -j $(JOBS)
run_tests = ctest --test-dir build/$(1) -j $(JOBS) --output-on-failure --no-tests=error

.PHONY: command demo test test-cpp test-python test-sanitizers lint release test-packages venv
.NOTPARALLEL:

command:
	@scripts/install-packages $(BUILD_PACKAGES) $(COMMAND_PACKAGES)
	$(call configure,release)
	$(call compile,release) --target vecmend_cli

demo:
	@scripts/install-packages $(BUILD_PACKAGES) $(DEMO_PACKAGES)
	$(call configure,demo) -DVECMEND_CLI=OFF -DVECMEND_EXAMPLES=ON
	$(call compile,demo)
	build/demo/examples/demo $(FASHION_MNIST) build/demo.png

test: test-cpp test-sanitizers lint test-python

test-packages:
	@scripts/install-packages $(BUILD_PACKAGES) $(COMMAND_PACKAGES) $(TEST_PACKAGES)

release: test-packages
	$(call configure,release) -DVECMEND_TESTS=ON -DVECMEND_EXAMPLES=ON -DVECMEND_BENCH=ON \
	  -DVECMEND_WERROR=ON -DCMAKE_EXPORT_COMPILE_COMMANDS=ON
	$(call compile,release)

test-cpp: release
	$(call run_tests,release)

# ThreadSanitizer cannot start under the widest address randomisation that Linux allows.
test-sanitizers: test-packages
	$(call configure,tsan) -DVECMEND_SANITIZE=thread -DVECMEND_TESTS=ON -DVECMEND_CLI=OFF \
	  -DVECMEND_WERROR=ON -DCMAKE_CXX_COMPILER=clang++ -DCMAKE_BUILD_TYPE=None -DCMAKE_CXX_FLAGS='-O1 -g1'
	$(call compile,tsan) --target concurrency_tests
	$$(setarch -R true 2>/dev/null && echo setarch -R) build/tsan/tests/concurrency_tests

# The package is installed from an sdist, with no Eigen but the one that pip fetches.
venv: test-packages
	$(PYTHON) -m venv build/venv
	$(VENV)/pip install --quiet --upgrade pip build
	rm -rf build/sdist && $(VENV)/python -m build --sdist --outdir build/sdist . >/dev/null
	$(VENV)/pip uninstall --quiet --yes vecmend 2>/dev/null
	$(VENV)/pip install --quiet "$$(echo build/sdist/*.tar.gz)[dev]"

test-python: release venv
	$(VENV)/pytest -q

lint: release venv
	clang-format --dry-run --Werror $(SOURCES)
	$(VENV)/ruff check .
	$(VENV)/ruff format --check .
	$(VENV)/mypy
	scripts/tidy $(VENV)/python $(JOBS)
