#include "supervision.h"

#include "background.h"
#include "cycle.h"
#include "fatal.h"
#include "ports.h"

#include <zephyr/device.h>
#include <zephyr/task_wdt/task_wdt.h>

static int cycle_channel;
static int background_channel;

static void look_round(struct fieldspan *gateway, uint64_t now, void *unused)
{
	task_wdt_feed(cycle_channel);
	fieldspan_ports_supervise(gateway, now);
}

static void feed_from_background(struct k_work *work)
{
	task_wdt_feed(background_channel);
}

static struct fieldspan_job round_job = FIELDSPAN_JOB(look_round);
static K_WORK_DEFINE(feed_work, feed_from_background);

static void tick(struct k_timer *timer)
{
	fieldspan_cycle_submit(&round_job);
	fieldspan_background_submit(&feed_work);
}

static K_TIMER_DEFINE(ticker, tick, NULL);

static void starved(int channel, void *queue)
{
	fieldspan_fail("the %s work queue stopped feeding its watchdog", (const char *)queue);
}

void fieldspan_supervision_start(void)
{
	/* The hardware's own catches a hang with interrupts locked. */
	const struct device *hardware = DEVICE_DT_GET_OR_NULL(DT_ALIAS(watchdog0));

	if (!device_is_ready(hardware) || task_wdt_init(hardware) != 0) {
		task_wdt_init(NULL);
	}
	cycle_channel = task_wdt_add(CONFIG_FIELDSPAN_CYCLE_WATCHDOG_MS, starved, "cycle");
	background_channel = task_wdt_add(CONFIG_FIELDSPAN_CHORES_WATCHDOG_MS, starved, "background");
	k_timer_start(&ticker, K_NO_WAIT, K_MSEC(FIELDSPAN_LED_TICK_MS));
}
