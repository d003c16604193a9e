# Every target installs what it lacks on Debian or Ubuntu. Everything goes in build/.
#
#   make install    the Python package and the command, with collections and the server
#   make check      the quick tests and checks, for every commit
#   make test       every test that runs natively, and every linter
#   make test-all   those, and the sanitizers, fuzzers, other CPUs and systems, the sdist, a Ray
#                   cluster, and other projects' clients
#   make wheels     the sdist, and manylinux wheels for x86-64 and ARM64, in dist/

JOBS ?= $(shell nproc)
PYTHON ?= python3
VENV := build/venv/bin
SOURCES := $(shell find bench cli examples include python server src tests -name '*.cpp' -o -name '*.h')

BUILD_PACKAGES := g++ cmake ninja-build libeigen3-dev libre2-dev libroaring-dev libsqlite3-dev \
                  libstemmer-dev libutf8proc-dev nlohmann-json3-dev
COMMAND_PACKAGES := libcli11-dev libboost1.81-dev,libboost-dev libhdf5-dev libsimdjson-dev zlib1g-dev
DEMO_PACKAGES := dataset-fashion-mnist libstb-dev zlib1g-dev
CHECK_PACKAGES := clang-format curl libgmock-dev libgtest-dev libsimde-dev libstb-dev python3-dev \
                  python3-venv
TEST_PACKAGES := chromium clang clang-tidy fonts-dejavu-core g++-aarch64-linux-gnu
SLOW_TEST_PACKAGES := iproute2 libclang-rt-dev qemu-user
FASHION_MNIST ?= /usr/share/datasets/fashion-mnist
FUZZ_SECONDS ?= 600
ARCHS ?= x86_64 aarch64

configure = cmake -S . -B build/$(1) -G Ninja --log-level=WARNING
compile = cmake --build build/$(1) -j $(JOBS)
run_tests = ctest --test-dir build/$(1) -j $(JOBS) --output-on-failure --no-tests=error
checked := -DVECMEND_TESTS=ON -DVECMEND_WERROR=ON
sanitized := $(checked) -DCMAKE_CXX_COMPILER=clang++ -DCMAKE_BUILD_TYPE=None \
             -DCMAKE_CXX_FLAGS='-O1 -g1'
# The sanitizers cannot start under the widest address randomisation that Linux allows.
fixed_addresses := $$(setarch -R true 2>/dev/null && echo setarch -R)
# Under the sanitizers, slow tests run for one metric, and the longest trials do not run.
other_metrics := (Update|Search|Data|Cells)Test.*/l2|(Search|Data|Cells)Test.*/cosine|Removed/ip|Operations.*/cosine|Selectivity.*/predicate
long_trials := Churn|AsBulk|PoorLog|ClimbsTo|HelpsQueriesThat|Delivers|RefreshBrings|OneSeed|AKillAt
long_trials := $(long_trials)|HundredsOfKills|DerivedSearch.*/(l2|cosine)|Foretells|SingleWrites|RecallTest.*/(l2|cosine)|Buried|WideTest|QuantizedTest.*/(l2|ip)|NearTies|Newcomer.*/cosine|OneSided|OpensTheIndex|NearCopies|Outliers|WantedVector|WholeNeighbourhood
# Runs the tests $(4) under the emulator $(2), whose CPU should get the kernels $(3).
emulate = VECMEND_TEST_EXPECTS=$(3) $(2) build/$(1)/tests/cpu_tests --gtest_brief=1 --gtest_filter='$(4)'
# Where a CPU differs from one that gets more tests in its kernels alone, these are enough.
kernel_tests := Dispatch*:*Kernels*:Half*:ShortlistScan*:Compatibility*:*ThreadsAndBatching*
search_tests := -*Delivers*:*Storage*:*Selectivity*:*OneSeed*:*Unrotated*:*/ip:*/l2
on_arm := qemu-aarch64 -L /usr/aarch64-linux-gnu -cpu

.PHONY: command install demo bench fuzz check test test-all test-cpp test-cpus test-python test-ray \
        test-sanitizers test-sdist lint lint-quick release package asan check-packages \
        test-packages slow-test-packages test-ecosystem test-systems wheels

command:
	@scripts/install-packages $(BUILD_PACKAGES) $(COMMAND_PACKAGES)
	$(call configure,release)
	$(call compile,release) --target vecmend_cli

install:
	@scripts/install-packages $(BUILD_PACKAGES) $(COMMAND_PACKAGES) python3-dev python3-venv
	@PYTHON=$(PYTHON) scripts/install-whole

demo:
	@scripts/install-packages $(BUILD_PACKAGES) $(DEMO_PACKAGES)
	$(call configure,demo) -DVECMEND_CLI=OFF -DVECMEND_EXAMPLES=ON
	$(call compile,demo)
	build/demo/examples/demo $(FASHION_MNIST) build/demo.png

bench:
	@scripts/install-packages $(BUILD_PACKAGES) $(COMMAND_PACKAGES)
	$(call configure,release) -DVECMEND_BENCH=ON
	$(call compile,release) --target ablation paper

wheels:
	PYTHON=$(PYTHON) packaging/wheels $(ARCHS)

fuzz: asan package
	$(fixed_addresses) $(VENV)/python tests/fuzz/run.py build/asan --jobs $(JOBS) --seconds $(FUZZ_SECONDS)

check: lint-quick test-cpp
	$(VENV)/pytest -q -m 'not slow'

# Each part leaves a core idle at times, so two run at once.
test: test-packages
	@$(MAKE) --no-print-directory -j 2 --output-sync=line test-python test-cpp lint

# Ray's timeouts need a quiet machine.
test-all: test slow-test-packages
	@$(MAKE) --no-print-directory -j 2 --output-sync=line test-sanitizers test-cpus
	@$(MAKE) --no-print-directory test-systems test-sdist test-ecosystem test-ray

check-packages:
	@scripts/install-packages $(BUILD_PACKAGES) $(COMMAND_PACKAGES) $(CHECK_PACKAGES)

test-packages: check-packages
	@scripts/install-packages $(TEST_PACKAGES)

slow-test-packages: test-packages
	@scripts/install-packages $(SLOW_TEST_PACKAGES)

# The package without its native module, which comes from build/release.
python_files := --quiet --no-compile -C wheel.cmake=false -C wheel.py-api=py3
install_python_files = $(VENV)/pip install $(python_files)

build/venv/ready: pyproject.toml | check-packages
	$(PYTHON) -m venv build/venv
	$(VENV)/pip install --quiet --upgrade pip build
	$(install_python_files) '.[dev]'
	touch $@

release: check-packages build/venv/ready
	$(call configure,release) $(checked) -DVECMEND_WHOLE=ON -DVECMEND_EXAMPLES=ON -DVECMEND_BENCH=ON \
	  -DVECMEND_PYTHON=ON -DPython_EXECUTABLE=$(abspath $(VENV))/python -DCMAKE_EXPORT_COMPILE_COMMANDS=ON
	$(call compile,release)

package: release
	$(install_python_files) --no-build-isolation --no-deps --force-reinstall .
	cmake --install build/release --component python \
	  --prefix "$$($(VENV)/python -c 'import sysconfig; print(sysconfig.get_path("platlib"))')"

test-cpp: release
	$(call run_tests,release)

test-python: test-packages package
	$(VENV)/pytest -q

lint-quick: package
	@clang-format --dry-run --Werror $(SOURCES)
	$(VENV)/ruff check .
	$(VENV)/ruff format --check .
	$(VENV)/mypy

lint: test-packages lint-quick
	scripts/tidy $(JOBS)

asan: slow-test-packages
	$(call configure,asan) $(sanitized) -DVECMEND_SANITIZE=address,undefined -DVECMEND_FUZZ=ON \
	  -DVECMEND_CLI=OFF
	$(call compile,asan)

test-sanitizers: asan package
	$(fixed_addresses) $(call run_tests,asan) -E '$(other_metrics)|$(long_trials)'
	$(fixed_addresses) $(VENV)/python tests/fuzz/run.py build/asan --jobs $(JOBS)
	$(call configure,tsan) $(sanitized) -DVECMEND_SANITIZE=thread -DVECMEND_CLI=OFF
	$(call compile,tsan) --target concurrency_tests collection_tests recall_tests
	$(fixed_addresses) build/tsan/tests/recall_tests --gtest_filter=*WhileOthersSearch
	$(fixed_addresses) build/tsan/tests/collection_tests --gtest_filter=*Readers*
	$(fixed_addresses) build/tsan/tests/concurrency_tests --gtest_filter=-*Forked*

test-cpus: slow-test-packages release
	$(call configure,arm) $(checked) -DVECMEND_CLI=OFF -DVECMEND_COLLECTIONS=OFF --toolchain cmake/aarch64.cmake \
	  -DCMAKE_BUILD_TYPE=None -DCMAKE_CXX_FLAGS=-O1
	$(call compile,arm) --target cpu_tests
	$(call emulate,arm,$(on_arm) neoverse-n1,neon_dot,$(search_tests))
	$(call emulate,arm,$(on_arm) cortex-a53,neon,$(kernel_tests))
	$(call emulate,release,qemu-x86_64 -cpu Nehalem,portable,$(kernel_tests))

# The package as a user gets it: from an sdist, with no Eigen but the one that pip fetches.
test-sdist: package
	rm -rf build/sdist && $(VENV)/python -m build --sdist --outdir build/sdist . >/dev/null
	$(VENV)/pip install --quiet --no-compile --no-deps --force-reinstall build/sdist/*.tar.gz \
	  -C cmake.define.VECMEND_CLI=OFF
	$(VENV)/pytest -q tests/python/test_package.py tests/python/test_interface.py

test-ray: slow-test-packages package
	scripts/loopback-only $(VENV)/pytest -q tests/ray

test-systems:
	packaging/port macos -DCMAKE_BUILD_TYPE=None
	packaging/test-windows

# Chroma, LangChain, LlamaIndex and scikit-learn have an environment of their own.
build/ecosystem/ready: pyproject.toml | build/venv/ready
	$(PYTHON) -m venv build/ecosystem
	$(VENV)/pip --python build/ecosystem/bin/python install $(python_files) '.[ecosystem]'
	touch $@

test-ecosystem: slow-test-packages package build/ecosystem/ready
	cp -r $$($(VENV)/python -c 'import vecmend; print(vecmend.__path__[0])') build/ecosystem/lib/python*/site-packages
	scripts/loopback-only build/ecosystem/bin/pytest -q tests/ecosystem
