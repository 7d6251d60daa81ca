/* The work queue for what is slow: flash and logging. */

#pragma once

#include <fieldspan.h>
#include <zephyr/kernel.h>

void fieldspan_background_start(void);
void fieldspan_background_submit(struct k_work *work);
void fieldspan_background_schedule(struct k_work_delayable *work, k_timeout_t delay);

/* The gateway's `notify` callback. */
void fieldspan_log_event(void *context, size_t port, const struct fieldspan_event *event);
