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
