# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors

# From the bottom up. Each layer's meson.build sets `sources`, and `headers` if any are public.
# It becomes the dependency sluice_<layer>, and sees its own headers and those below it only.
layers = ['memory', 'vring', 'vhost', 'vduse', 'offload', 'net']

# A portable DPDK tunes for the CPUs of 2008, for which GCC splits each unaligned AVX access in two.
portable_x86 = (host_machine.cpu_family() == 'x86_64' and
        cc.get_define('__AVX2__', dependencies: dpdk) == '')
tuning = portable_x86 ? ['-mtune=generic'] : []
# Gathering a few fields into a vector costs more instructions than the stores that it saves.
tuning += '-fno-tree-slp-vectorize'

below = declare_dependency(dependencies: [dpdk, numa, threads])
archives = []
public_headers = []
foreach layer: layers
    headers = []
    subdir(layer)
    includes = include_directories(layer)
    archive = static_library('sluice_' + layer, sources,
            c_args: tuning,
            include_directories: includes,
            implicit_include_directories: false,
            dependencies: below)
    below = declare_dependency(link_with: archive, include_directories: includes,
            dependencies: below)
    set_variable('sluice_' + layer, below)
    archives += archive
    public_headers += headers
endforeach

libsluice_so = shared_library('sluice',
        link_whole: archives,
        link_args: '-Wl,--version-script=' + meson.current_source_dir() / 'version.map',
        link_depends: 'version.map',
        dependencies: [dpdk, numa, threads],
        version: meson.project_version(),
        install: true)
libsluice = declare_dependency(link_with: libsluice_so,
        include_directories: include_directories('net', 'offload'),
        dependencies: [dpdk, threads])

custom_target(command: make_archive, env: binutils,
        input: [libsluice_so, archives],
        output: 'libsluice.a',
        install_dir: get_option('libdir'),
        install: true)

install_headers(public_headers)
