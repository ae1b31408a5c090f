# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
#
# A thin front for meson. docs/testing.md and docs/install.md describe the targets.

BUILD ?= build
PREFIX ?= /usr/local
MESON_ARGS ?=

export SLUICE_BUILD := $(abspath $(BUILD))
export SLUICE_CACHE ?= $(CURDIR)/build/cache
MAKEFLAGS += --no-print-directory

NEED := devtools/install-packages
TEST_PACKAGES := pytest testpmd check ovs static vm test
PYTEST := /usr/bin/python3 -m pytest
SOURCES := app config debian devtools drivers examples lib meson.build meson_options.txt
# clang leaves a sanitizer's runtime out of shared libraries.
CLANG_LIBRARY := -Ddrivers=false -Db_lundef=false
# A sanitizer's report needs line numbers only, and the rest of the debugging information is slow.
LINES_ONLY := -Ddebug=false -Dc_args=-g1
SANITIZE := -Db_sanitize=address,undefined -Doptimization=1 $(LINES_ONLY)
# libgcov would add to the exports of a library.
HIDE_GCOV := -Wl,--exclude-libs=libgcov.a

.PHONY: all bench check clean coverage deb demo demo-vm format fuzz guest-image install lint
.PHONY: soak test uninstall
.PHONY: test-arm64 test-dpdk-24.11 test-peers test-releases test-virtio-user cross-test

all: $(BUILD)/build.ninja
	@ninja -C $(BUILD) $(if $(MAKE_TERMOUT),,--quiet)

# $(call configure,OPTIONS[,ENVIRONMENT]) sets up the directory of the target.
define configure
@$(NEED) build
@pkg-config --exists libdpdk || $(NEED) dpdk
@mkdir -p $(@D)
@echo "Configuring $(@D)"
@$(2) meson setup $(@D) $(1) $(MESON_ARGS) >$(@D)/setup.log || \
	{ tail -n 20 $(@D)/setup.log; exit 1; }
endef

$(BUILD)/build.ninja:
	$(call configure,--prefix=$(PREFIX))

$(BUILD)/asan/build.ninja:
	$(call configure,$(SANITIZE))

.PHONY: $(BUILD)/asan/programs
$(BUILD)/asan/programs: $(BUILD)/asan/build.ninja
	ninja -C $(@D)

$(BUILD)/fuzz/build.ninja:
	$(call configure,$(SANITIZE) -Dfuzz=true $(CLANG_LIBRARY),CC=clang)

$(BUILD)/tsan/build.ninja:
	$(call configure,-Db_sanitize=thread -Doptimization=1 $(LINES_ONLY) $(CLANG_LIBRARY),CC=clang)

$(BUILD)/coverage/build.ninja:
	$(call configure,-Db_coverage=true -Doptimization=1 -Dc_args=-fprofile-update=atomic \
		-Dc_link_args=$(HIDE_GCOV))

demo: all
	@$(NEED) testpmd
	@devtools/demo

demo-vm: all
	@$(NEED) vm
	@devtools/demo-vm

guest-image: all
	@$(NEED) vm
	@devtools/guest-image $(BUILD)/guest

bench: all
	@$(NEED) $(TEST_PACKAGES)
	devtools/bench $(BENCH_ARGS)

lint: all
	@$(NEED) lint
	@devtools/lint $(FILES)

format:
	@$(NEED) lint
	@devtools/lint --format $(FILES)

test: all
	@$(NEED) $(TEST_PACKAGES)
	@devtools/run-tests $(STAGES)

check: all
	@$(NEED) pytest testpmd check
	@devtools/run-tests unit quick

FUZZ_SECONDS ?= 900

fuzz:
	@$(NEED) $(TEST_PACKAGES)
	@$(MAKE) $(BUILD)/fuzz/build.ninja
	SLUICE_FUZZ_SECONDS=$(FUZZ_SECONDS) meson test -C $(BUILD)/fuzz --suite fuzz \
		--timeout-multiplier 0 --print-errorlogs

soak: all
	@$(NEED) $(TEST_PACKAGES)
	$(PYTEST) --timeout=14400 -v -s test/soak

coverage:
	@$(NEED) $(TEST_PACKAGES) coverage
	@$(MAKE) $(BUILD)/coverage/build.ninja
	@find $(BUILD)/coverage -name '*.gcda' -delete
	@SLUICE_COVERAGE=1 $(MAKE) BUILD=$(BUILD)/coverage test STAGES='$(or $(STAGES),unit e2e)'; \
	tested=$$?; \
	gcovr --root . --filter lib/ --filter drivers/ --filter app/ --exclude app/bench/ \
		--fail-under-line 90 \
		--html-details $(BUILD)/coverage/report.html --txt - $(BUILD)/coverage && exit $$tested

test-virtio-user: all
	@$(NEED) pytest testpmd
	$(PYTEST) -q test/e2e/test_virtio_user*.py

test-dpdk-24.11:
	devtools/in-debian trixie make BUILD=build/trixie MESON_ARGS='$(MESON_ARGS)' test-virtio-user

test-peers: all
	@$(NEED) pytest testpmd ovs static
	@devtools/run-tests peers

RELEASES ?= bookworm trixie testing
THIS_RELEASE = $(shell sed -n 's/^VERSION_CODENAME=//p' /etc/os-release)

# One after another, and each whatever became of the last. This machine's own needs no tree.
test-releases:
	@failed=; \
	for release in $(RELEASES); do \
		echo "Debian $$release"; \
		if [ $$release = '$(THIS_RELEASE)' ]; then \
			$(MAKE) test-peers; \
		else \
			devtools/in-debian $$release make BUILD=build/$$release \
				MESON_ARGS='$(MESON_ARGS)' test-peers; \
		fi || failed="$$failed $$release"; \
	done; \
	[ -z "$$failed" ] || { echo "FAILED on:$$failed"; exit 1; }

test-arm64:
	devtools/in-debian bookworm make BUILD=build/arm64 cross-test

# For a Debian tree, not a real machine: it adds an architecture to dpkg.
cross-test:
	dpkg --add-architecture arm64
	@$(NEED) arm64
	meson setup $(BUILD) --cross-file config/arm64.ini -Ddrivers=false
	meson test -C $(BUILD) --suite unit --timeout-multiplier 10 --print-errorlogs

install: all
ifneq ($(origin PREFIX),file)
	@meson configure $(BUILD) --prefix='$(PREFIX)'
endif
	meson install -C $(BUILD) --quiet $(if $(DESTDIR),--destdir '$(abspath $(DESTDIR))')
	$(if $(DESTDIR),,$(if $(filter /usr /usr/local,$(PREFIX)),-/sbin/ldconfig))

uninstall:
	ninja -C $(BUILD) uninstall

# dpkg-buildpackage writes into the source tree and beside it, so it gets a copy.
deb:
	@$(NEED) build dpdk deb
	rm -rf $(BUILD)/deb
	mkdir -p $(BUILD)/deb/sluice
	cp -a $(SOURCES) $(BUILD)/deb/sluice
	cd $(BUILD)/deb/sluice && dpkg-buildpackage --build=binary --no-sign
	rm -rf $(BUILD)/deb/sluice

clean:
	rm -rf $(BUILD)
