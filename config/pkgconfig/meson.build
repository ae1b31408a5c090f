# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
#
# pkg-config prints a package's static flags after its shared ones, where the archives would come
# too late. So, as with libdpdk, the shared flags are in a package of their own, NAME-libs, which
# follows. The archives are taken whole, because nothing refers to a driver's constructors.

packages = {
    'sluice': {
        'description': 'virtio-net devices served over vhost-user',
        'library': 'sluice',
        'requires': 'libdpdk',
    },
}
if get_option('drivers')
    packages += {
        'sluice-pmd': {
            'description': 'Sluice as an ethdev driver, in place of net_vhost',
            'library': 'rte_net_sluice',
        },
    }
endif
if with_vhost_compat
    packages += {
        'sluice-vhost': {
            'description': 'Sluice behind the API of librte_vhost',
            'library': 'sluice-vhost-compat',
        },
    }
endif

pkgconfig = import('pkgconfig')
foreach name, package: packages
    library = package['library']
    shared = ['-L${libdir}']
    static = ['-Wl,--whole-archive', '-l:lib' + library + '.a', '-Wl,--no-whole-archive']
    if name != 'sluice'
        shared = ['-L${libdir}/sluice', '-Wl,-rpath,${libdir}/sluice']
        static += '-Wl,@${libdir}/sluice/lib' + library + '.wrap'
    endif

    pkgconfig.generate(name: name + '-libs',
            description: 'The shared half of ' + name + '.pc; use that instead',
            libraries: [shared, '-l' + library])
    pkgconfig.generate(name: name,
            description: package['description'],
            libraries_private: [static, '-Wl,--as-needed', '-lnuma'],
            requires: [name + '-libs', package.get('requires', 'sluice')])
endforeach
