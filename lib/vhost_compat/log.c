/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Registering the library's log type. */

#include "log.h"

RTE_LOG_REGISTER(compat_logtype, lib.sluice.vhost_compat, INFO);
