# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors

# From the bottom up. Each layer's meson.build sets `sources`, and `headers` if any are public.
# It becomes the dependency sluice_<layer>, and sees its own headers and those below it only.
layers = ['memory', 'vring', 'vhost', 'net']

below = declare_dependency(dependencies: [dpdk, numa, threads])
archives = []
public_headers = []
foreach layer: layers
    sources = []
    headers = []
    if fs.exists(layer / 'meson.build')
        subdir(layer)
    endif
    includes = fs.is_dir(layer) ? include_directories(layer) : []
    archive = []
    if sources.length() > 0
        archive = static_library('sluice_' + layer, sources,
                include_directories: includes,
                implicit_include_directories: false,
                dependencies: below)
    endif
    below = declare_dependency(link_with: archive, include_directories: includes,
            dependencies: below)
    set_variable('sluice_' + layer, below)
    archives += archive
    public_headers += headers
endforeach

libsluice_so = []
if archives.length() > 0
    libsluice_so = shared_library('sluice',
            link_whole: archives,
            link_args: '-Wl,--version-script=' + meson.current_source_dir() / 'version.map',
            link_depends: 'version.map',
            dependencies: [dpdk, numa, threads],
            version: meson.project_version(),
            install: true)
endif
libsluice = declare_dependency(link_with: libsluice_so,
        include_directories: include_directories('net'),
        dependencies: [dpdk, threads])

install_headers(public_headers)

import('pkgconfig').generate(name: 'sluice',
        description: 'virtio-net devices served over vhost-user',
        libraries: ['-L${libdir}', '-lsluice'],
        requires: 'libdpdk')
