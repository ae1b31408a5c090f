# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors

if not get_option('fuzz')
    subdir_done()
endif

# For each target, the runs of a brief test.
foreach name, runs: {'messages': 3000, 'offload': 30000, 'rings': 2000}
    program = executable('fuzz_' + name, 'fuzz_' + name + '.c',
            link_args: '-fsanitize=fuzzer',
            dependencies: test_support)
    test('fuzz ' + name, find_program('run'), args: [program, runs.to_string()],
            suite: 'fuzz', timeout: 600)
endforeach

switch_parsers = []
foreach name: ['cli/json', 'cli/parse', 'cli/port_settings', 'cli/request', 'cli/syntax',
        'cli/words', 'common/report']
    switch_parsers += '../../app/switch/@0@.c'.format(name)
endforeach
program = executable('fuzz_control', 'fuzz_control.c', switch_parsers,
        include_directories: '../../app/switch',
        link_args: '-fsanitize=fuzzer',
        dependencies: dpdk)
test('fuzz control', find_program('run'), args: [program, '30000'], suite: 'fuzz', timeout: 600)
