/* After a busy host has held native_sim up, its clock races to catch up, and every peer seems to time
 * out at once. This lets it gain a tenth at most.
 */

#include <zephyr/init.h>
#include <zephyr/kernel.h>

#define PERIOD_US 2000

void fieldspan_host_pace(long shortest_period_us);

static void pace(struct k_timer *timer)
{
	fieldspan_host_pace(PERIOD_US * 9 / 10);
}

static K_TIMER_DEFINE(pacer, pace, NULL);

static int start(void)
{
	k_timer_start(&pacer, K_NO_WAIT, K_USEC(PERIOD_US));
	return 0;
}

SYS_INIT(start, APPLICATION, 0);
