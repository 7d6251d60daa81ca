/* The work queue that owns the gateway. */

#pragma once

#include <fieldspan_zephyr.h>
#include <zephyr/kernel.h>

/* An action that nobody waits for. */
struct fieldspan_job {
	struct k_work work;
	fieldspan_action action;
	void *argument;
};

void fieldspan_run_job(struct k_work *work);

#define FIELDSPAN_JOB(job_action) {Z_WORK_INITIALIZER(fieldspan_run_job), job_action, NULL}

void fieldspan_cycle_start(struct fieldspan *gateway);

/* Interrupts may call these two. The first tells the queue that a port has work. */
void fieldspan_cycle_wake(void);
void fieldspan_cycle_submit(struct fieldspan_job *job);

static inline uint64_t fieldspan_now(void)
{
	return k_ticks_to_us_floor64(k_uptime_ticks());
}
