# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors

executable('sluicectl', 'main.c',
        c_args: '-DSWITCH_VERSION="@0@"'.format(meson.project_version()),
        install: true,
)

install_man('sluicectl.1')
