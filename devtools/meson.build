# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors

# These run in every build, whenever one of the libraries has changed.
libraries = [libsluice_so]
exports = {'libsluice': [libsluice_so, public_headers]}
if get_option('drivers')
    libraries += plugin
    exports += {
        'plugin': [plugin, files('../drivers/net/sluice/rte_pmd_sluice.h'),
                '--also=rte_eth_vhost_*'],
    }
endif
if with_vhost_compat
    libraries += vhost_compat
    exports += {'compat': [vhost_compat, '--also=rte_vhost_*', '--also=rte_vdpa_*']}
endif

foreach name, arguments: exports
    custom_target(command: [python, files('check-exports'), arguments],
            output: name + '-exports.checked',
            capture: true,
            build_by_default: true)
endforeach

custom_target(command: [python, files('check-layers')],
        output: 'layers.checked',
        depends: libraries,
        capture: true,
        build_by_default: true)
