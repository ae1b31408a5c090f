# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
#
# A thin front for meson.

BUILD ?= build
MESON_ARGS ?=

.PHONY: all clean

all: $(BUILD)/build.ninja
	@ninja -C $(BUILD)

$(BUILD)/build.ninja: $(wildcard lib/*/meson.build app/*/meson.build test/*/meson.build drivers/*/*/meson.build)
	meson setup $(if $(wildcard $@),--reconfigure) $(BUILD) $(MESON_ARGS)

clean:
	rm -rf $(BUILD)
