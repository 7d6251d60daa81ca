/* Orderly restarts, and the trial of a new firmware under MCUboot. */

#pragma once

#include <fieldspan.h>

/* The gateway's `restart` callback. */
void fieldspan_restart(void *context, bool has_new_firmware);

/* Whether MCUboot will bring the old firmware back at the next reset. */
bool fieldspan_is_on_trial(void);

/* Confirms a firmware on trial once it has run for a while, or at once goes back if it is not healthy. */
void fieldspan_judge_firmware(bool is_healthy);
