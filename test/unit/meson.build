# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors

# The fuzzers share this.
test_support = declare_dependency(
        link_with: static_library('test_support',
                'support/driver.c', 'support/env.c', 'support/frames.c', 'support/rig.c',
                dependencies: sluice_net),
        include_directories: 'support',
        dependencies: sluice_net)

if get_option('fuzz')
    subdir_done()
endif

cmocka = dependency('cmocka')

made_to_fail = []
foreach function: ['accept4', 'calloc', 'epoll_create1', 'epoll_ctl', 'eventfd', 'fcntl64',
        'malloc', 'mmap64', 'pthread_create', 'reallocarray', 'rte_malloc_socket']
    made_to_fail += '-Wl,--wrap=' + function
endforeach

foreach name: ['bursts', 'checksum', 'consumers', 'copy_reasons', 'leftover', 'lending', 'memory',
        'nic_pool', 'notifier', 'offload', 'offload_fast', 'offload_marks', 'relay', 'short_frames',
        'shortage', 'stress', 'trials', 'vring']
    program = executable('test_' + name, 'test_' + name + '.c',
            name.startswith('offload') ? 'specimen.c' : [],
            name in ['consumers', 'copy_reasons', 'lending', 'trials'] ? 'sender.c' : [],
            link_args: name == 'shortage' ? made_to_fail : [],
            dependencies: [test_support, cmocka])
    if name == 'stress'
        # The suite `threads` is what runs under ThreadSanitizer.
        test('stress', program, suite: ['unit', 'threads'], timeout: 300)
        foreach variant: ['fenced', 'zero-copy']
            test('stress ' + variant, program, args: variant, suite: ['unit', 'threads'],
                    timeout: 300)
        endforeach
    else
        test(name, program, suite: 'unit', timeout: 300)
    endif
endforeach

test('vduse', executable('test_vduse', 'test_vduse.c', 'vduse_kernel.c', 'vduse_rig.c',
        link_args: '-Wl,--wrap=ioctl,--wrap=open64',
        dependencies: [test_support, cmocka]), suite: 'unit', timeout: 300)
