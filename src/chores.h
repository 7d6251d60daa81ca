/* The work queue for what is slow: flash and logging. */

#pragma once

#include <fieldspan.h>
#include <zephyr/kernel.h>

void fieldspan_chores_start(void);
void fieldspan_chores_submit(struct k_work *work);
void fieldspan_chores_schedule(struct k_work_delayable *work, k_timeout_t delay);

/* The gateway's `notify` callback. */
void fieldspan_log_event(void *context, size_t port, const struct fieldspan_event *event);
