/* SIGINT and SIGTERM end native_sim only after the targets have their values on loss. */

#include "../cycle.h"

#include <nsi_main.h>
#include <zephyr/init.h>

void fieldspan_host_catch_signals(void);
int fieldspan_host_has_signal(void);

static void shut_down(struct fieldspan *gateway, uint64_t now, void *unused)
{
	fieldspan_shut_down(gateway, now);
	if (fieldspan_is_shut_down(gateway)) {
		nsi_exit(0);
	}
}

static struct fieldspan_job job = FIELDSPAN_JOB(shut_down);

static void look(struct k_timer *timer)
{
	if (fieldspan_host_has_signal()) {
		fieldspan_cycle_submit(&job);
	}
}

static K_TIMER_DEFINE(lookout, look, NULL);

static int start(void)
{
	fieldspan_host_catch_signals();
	k_timer_start(&lookout, K_NO_WAIT, K_MSEC(10));
	return 0;
}

SYS_INIT(start, APPLICATION, 0);
