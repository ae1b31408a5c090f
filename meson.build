# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors

project('sluice', 'c',
        version: '0.1.0',
        license: 'BSD-3-Clause',
        meson_version: '>= 1.0.0',
        default_options: [
            'c_std=gnu11',
            'debug=true',
            'optimization=3',
            'warning_level=2',
            'werror=true',
        ],
)

fs = import('fs')

subdir('config')
subdir('lib')

dirs = []
if get_option('drivers')
    dirs += ['drivers/net/sluice', 'lib/vhost_compat', 'app/switch']
endif
if get_option('tests')
    dirs += ['test/unit', 'test/fuzz', 'test/model']
endif
if get_option('drivers') and get_option('tests')
    dirs += ['app/bench', 'test/peer', 'test/ethdev', 'test/frontend', 'test/guest', 'test/soak']
endif
foreach dir: dirs
    if fs.exists(dir / 'meson.build')
        subdir(dir)
    endif
endforeach

subdir('examples')
subdir('devtools')

# What users run gets a short path.
if get_option('drivers')
    foreach product: [
            'app/switch/sluice-switch',
            'drivers/net/sluice/librte_net_sluice.so',
            'lib/vhost_compat/libsluice-vhost-compat.so',
    ]
        run_command('ln', '-sf', product, meson.project_build_root(), check: true)
    endforeach
endif
