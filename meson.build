# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors

project('sluice', 'c',
        version: '0.2.0',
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

subdir('config')
subdir('lib')
subdir('examples')
subdir('config/pkgconfig')

if get_option('drivers')
    subdir('drivers/net/sluice')
    subdir('app/switch')
    subdir('app/ctl')
endif

if with_vhost_compat
    subdir('lib/vhost_compat')
endif

if get_option('tests')
    subdir('test/unit')
    subdir('test/fuzz')
    subdir('test/model')
endif

# These hold Sluice against the stock library and driver.
if get_option('tests') and with_vhost_compat
    subdir('test/compat')
    subdir('test/ethdev')
    subdir('test/guest')
    subdir('test/peer')
    subdir('test/programs')
    # Instrumented code is not worth timing.
    if get_option('b_sanitize') == 'none'
        subdir('app/bench')
    endif
endif

subdir('devtools')

# What users run gets a short path.
if get_option('drivers')
    foreach product: [
            'app/ctl/sluicectl',
            'app/switch/sluice-switch',
            'drivers/net/sluice/librte_net_sluice.so',
    ] + (with_vhost_compat ? ['lib/vhost_compat/libsluice-vhost-compat.so'] : [])
        run_command('ln', '-sf', product, meson.project_build_root(), check: true)
    endforeach
endif
