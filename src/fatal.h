/* What happens when the firmware itself fails: the board resets, and remembers why. */

#pragma once

#include <zephyr/toolchain.h>

/* Takes the note of the run before this one. Call it once, at start-up. */
void fieldspan_recall_failure(void);

/* Why the last run failed, or null if it did not. */
const char *fieldspan_last_failure(void);

FUNC_NORETURN __printf_like(1, 2) void fieldspan_fail(const char *format, ...);
