# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors

executable('reflector', 'reflector.c', dependencies: libsluice)

install_data('reflector.c', install_dir: get_option('datadir') / 'sluice/examples')
