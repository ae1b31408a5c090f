# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors

cc = meson.get_compiler('c')

add_project_arguments('-D_GNU_SOURCE', '-DALLOW_EXPERIMENTAL_API', language: 'c')
# What cmocka 2 deprecates has no successor in cmocka 1.
add_project_arguments('-DCMOCKA_DISABLE_DEPRECATION_WARNINGS', language: 'c')
add_project_arguments(cc.get_supported_arguments(
        '-Wformat-security',
        '-Wmissing-prototypes',
        '-Wold-style-definition',
        '-Wshadow',
        '-Wstrict-prototypes',
        '-Wundef',
        '-Wwrite-strings',
        '-Wno-address-of-packed-member',
        '-Wno-missing-field-initializers',
        # Lets a library inline its own functions, as a program would.
        '-fno-semantic-interposition',
), language: 'c')

sanitized = get_option('b_sanitize') != 'none'
if sanitized
    # A finding has to fail the test that met it.
    add_project_arguments('-fno-sanitize-recover=all', language: 'c')
endif
# RTE_ASSERT, in DPDK's inline functions as well, is on wherever speed is not the point.
if sanitized or get_option('fuzz') or get_option('optimization') in ['0', 'g']
    add_project_arguments('-DRTE_ENABLE_ASSERT', language: 'c')
endif
if get_option('fuzz')
    assert(cc.get_id() == 'clang', 'The fuzzers need libFuzzer; configure with CC=clang')
    add_project_arguments('-fsanitize=fuzzer-no-link', language: 'c')
    add_project_link_arguments('-fsanitize=fuzzer-no-link', language: 'c')
endif

threads = dependency('threads')
numa = dependency('numa')
dpdk = dependency('libdpdk', version: '>= 22.11', include_type: 'system')
dpdk_libdir = dpdk.get_variable(pkgconfig: 'libdir')

# The functions that stand in for DPDK's own must carry the version of its ABI that programs were
# linked to. A November release starts the next year's ABI, and those of March and July keep it.
dpdk_year = dpdk.version().split('.')[0].to_int()
dpdk_abi = {'DPDK_ABI': dpdk.version().split('.')[1] == '11' ? dpdk_year + 1 : dpdk_year}

# DPDK may be built without its vhost library. The layer that stands in for it needs its header.
with_vhost_compat = get_option('drivers') and cc.has_header('rte_vhost.h', dependencies: dpdk)

# pkg-config lists no driver's library, and the vdev bus counts as one.
bus_vdev = cc.find_library('rte_bus_vdev', dirs: dpdk_libdir, required: get_option('drivers'))

# Only a DPDK built with enable_driver_sdk installs the headers that a PMD needs.
driver_args = ['-DALLOW_INTERNAL_API']
if get_option('drivers') and not cc.has_header('ethdev_driver.h', dependencies: dpdk)
    driver_headers = meson.project_build_root() / 'dpdk-driver-headers'
    fetched = run_command('../devtools/dpdk-headers', 'get', dpdk.version(), driver_headers,
            get_option('dpdk_source'), check: false)
    if fetched.returncode() != 0
        error(fetched.stderr().strip())
    endif
    driver_args += '-isystem' + driver_headers

    headers_version = fetched.stdout().strip()
    if meson.can_run_host_binaries()
        # The older kind of run path also serves the libraries that DPDK's own need.
        layout = cc.run(files('driver_layout.c')[0], name: 'driver headers of ' + headers_version,
                args: [driver_args, '-D_GNU_SOURCE', '-DALLOW_EXPERIMENTAL_API',
                        '-Wl,--disable-new-dtags,-rpath,' + dpdk_libdir],
                dependencies: [dpdk, bus_vdev])
        fit = layout.compiled() and layout.returncode() == 0
        misfit = 'they do not compile'
        if layout.compiled()
            misfit = (layout.stdout() + layout.stderr()).strip()
        endif
    else
        fit = headers_version == dpdk.version()
        misfit = 'a cross build cannot try them'
    endif
    if not fit
        error(('The driver headers of DPDK @0@ do not fit the installed @1@ (@2@). ' +
                'Name the source that it was built from: make MESON_ARGS=-Ddpdk_source=DIR').format(
                headers_version, dpdk.version(), misfit))
    endif
endif
dpdk_driver = declare_dependency(compile_args: driver_args, dependencies: [dpdk, bus_vdev])

# Debian's Python has the packaged modules; another one earlier on PATH may not.
python = find_program('/usr/bin/python3', 'python3')

make_archive = [find_program('../devtools/make-archive'), '@OUTPUT0@', '@INPUT@']
binutils = environment()
foreach tool: ['ar', 'ld', 'nm', 'objcopy']
    binutils.set(tool.to_upper(), find_program(tool).full_path())
endforeach

# Not DPDK's own driver directory, from which every DPDK program would load the plugin.
plugin_dir = get_option('libdir') / 'sluice'

# These find libsluice even for a file that is loaded through a link, or was copied.
sluice_build_rpath = meson.project_build_root() / 'lib'
sluice_install_rpath = ''
if get_option('prefix') != '/usr'
    sluice_install_rpath = get_option('prefix') / get_option('libdir')
endif

if get_option('drivers')
    foreach name, dir: {
            '50-sluice-switch.json': get_option('datadir') / 'qemu/vhost-user',
            'sluice-switch.service': 'lib/systemd/system',
    }
        configure_file(input: name + '.in', output: name, install_dir: dir,
                configuration: {'bindir': get_option('prefix') / get_option('bindir')})
    endforeach
    install_data('sluice-switch.sysusers', rename: 'sluice-switch.conf',
            install_dir: 'lib/sysusers.d')
endif
