# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors

lost_wake_up = 'invalid end state'
use_after_unmap = 'assertion violated'

# Each model must be sound, and must stop being so when a barrier is taken out.
foreach case: [
        ['gate', 'sound', []],
        ['gate', 'sound', ['FENCED']],
        ['gate', use_after_unmap, ['NO_BARRIER']],
        ['gate', use_after_unmap, ['FENCED', 'NO_BARRIER']],
        ['gate', use_after_unmap, ['NO_SECOND_LOOK']],
        ['gate', lost_wake_up, ['NO_ARM_FENCE']],
        ['gate', lost_wake_up, ['NO_OPEN_FENCE']],
        ['notify', 'sound', []],
        ['notify', 'sound', ['EVENT_IDX']],
        ['notify', lost_wake_up, ['NO_CALL_FENCE']],
        ['notify', lost_wake_up, ['NO_KICK_FENCE']],
        ['notify', lost_wake_up, ['NO_SECOND_LOOK']],
        ['notify', lost_wake_up, ['EVENT_IDX', 'NO_CALL_FENCE']],
        ['notify', lost_wake_up, ['EVENT_IDX', 'NO_KICK_FENCE']],
]
    test(' '.join([case[0]] + case[2]), find_program('check'),
            args: [files(case[0] + '.pml'), case[1]] + case[2], suite: 'model', timeout: 300)
endforeach
