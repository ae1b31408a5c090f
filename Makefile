# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
#
# A thin front for meson. docs/testing.md and docs/install.md describe the targets.

BUILD ?= build
PREFIX ?= /usr/local
MESON_ARGS ?=

export SLUICE_BUILD := $(abspath $(BUILD))
MAKEFLAGS += --no-print-directory

NEED := devtools/install-packages
PYTEST := /usr/bin/python3 -m pytest
SANITIZE := -Db_sanitize=address,undefined -Doptimization=1

.PHONY: all bench clean coverage demo format fuzz install lint soak test

all: $(BUILD)/build.ninja
	@ninja -C $(BUILD) $(if $(MAKE_TERMOUT),,--quiet)

# $(call configure,OPTIONS[,ENVIRONMENT]) sets up the directory of the target.
define configure
@$(NEED) build
@mkdir -p $(@D)
@echo "Configuring $(@D)"
@$(2) meson setup $(if $(wildcard $@),--reconfigure) $(@D) $(1) $(MESON_ARGS) >$(@D)/setup.log || { tail $(@D)/setup.log; exit 1; }
endef

SCAFFOLD := $(wildcard lib/*/meson.build app/*/meson.build test/*/meson.build drivers/*/*/meson.build)

$(BUILD)/build.ninja: $(SCAFFOLD)
	$(call configure,--prefix=$(PREFIX))

$(BUILD)/asan/build.ninja: $(SCAFFOLD)
	$(call configure,$(SANITIZE))

$(BUILD)/fuzz/build.ninja: $(SCAFFOLD)
	$(call configure,$(SANITIZE) -Dfuzz=true -Ddrivers=false -Db_lundef=false,CC=clang)

$(BUILD)/coverage/build.ninja: $(SCAFFOLD)
	$(call configure,-Db_coverage=true -Doptimization=1)

demo: all
	@$(NEED) demo
	@devtools/demo

bench: all
	@$(NEED) demo test
	devtools/bench $(BENCH_ARGS)

lint: all
	@$(NEED) lint
	@devtools/lint $(FILES)

format:
	@$(NEED) lint
	@devtools/lint --format $(FILES)

test: all
	@$(NEED) test
	@devtools/run-tests $(STAGES)

FUZZ_SECONDS ?= 900

fuzz:
	@$(NEED) test
	@$(MAKE) $(BUILD)/fuzz/build.ninja
	SLUICE_FUZZ_SECONDS=$(FUZZ_SECONDS) meson test -C $(BUILD)/fuzz --suite fuzz \
		--timeout-multiplier 0 --print-errorlogs

soak: all
	@$(NEED) test
	$(PYTEST) --timeout=14400 -v -s test/soak

clean:
	rm -rf $(BUILD)
