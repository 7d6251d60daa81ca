/* The work queue that owns the gateway. Nothing else calls it, so it needs no lock. */

#pragma once

#include <fieldspan.h>
#include <zephyr/kernel.h>

typedef void (*fieldspan_action)(struct fieldspan *gateway, uint64_t now, void *argument);

void fieldspan_cycle_start(struct fieldspan *gateway);

/* Tells the queue that a port has work. Interrupts may call it. */
void fieldspan_cycle_wake(void);

/* Runs `action` between two steps of the gateway, and waits for it. It must not block. */
void fieldspan_call(fieldspan_action action, void *argument);

static inline uint64_t fieldspan_now(void)
{
	return k_ticks_to_us_floor64(k_uptime_ticks());
}
