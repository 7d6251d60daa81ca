#include "background.h"

#include "ports.h"

#include <zephyr/logging/log.h>

LOG_MODULE_DECLARE(fieldspan, CONFIG_FIELDSPAN_LOG_LEVEL);

struct log_entry {
	struct fieldspan_event event;
	uint32_t millis;
	uint32_t port;
};

static K_THREAD_STACK_DEFINE(stack, CONFIG_FIELDSPAN_CHORES_STACK_SIZE);
static struct k_work_q queue;
K_MSGQ_DEFINE(fieldspan_log_queue, sizeof(struct log_entry), CONFIG_FIELDSPAN_EVENT_QUEUE, 8);
static atomic_t lost_events;

void fieldspan_background_start(void)
{
	k_work_queue_start(&queue, stack, K_THREAD_STACK_SIZEOF(stack),
			   CONFIG_FIELDSPAN_CHORES_PRIORITY,
			   &(struct k_work_queue_config){.name = "background"});
}

void fieldspan_background_submit(struct k_work *work)
{
	k_work_submit_to_queue(&queue, work);
}

void fieldspan_background_schedule(struct k_work_delayable *work, k_timeout_t delay)
{
	k_work_schedule_for_queue(&queue, work, delay);
}

/* One event at a time, so that flash does not wait behind a storm. */
static void log_next(struct k_work *work)
{
	struct log_entry entry;
	char text[192];

	if (k_msgq_get(&fieldspan_log_queue, &entry, K_NO_WAIT) != 0) {
		const long lost = atomic_clear(&lost_events);

		if (lost != 0) {
			LOG_WRN("%ld events came too fast to be logged", lost);
		}
		return;
	}
	fieldspan_event_text(&entry.event, text, sizeof(text));

	const unsigned int seconds = entry.millis / MSEC_PER_SEC, millis = entry.millis % MSEC_PER_SEC;
	const char *name = fieldspan_port_name(entry.port);

	if (fieldspan_event_is_fault(&entry.event)) {
		LOG_WRN("%u.%03u %s: fault: %s", seconds, millis, name, text);
	} else {
		LOG_INF("%u.%03u %s: %s", seconds, millis, name, text);
	}
	fieldspan_background_submit(work);
}

static K_WORK_DEFINE(log_work, log_next);

void fieldspan_log_event(void *context, size_t port, const struct fieldspan_event *event)
{
	if (!IS_ENABLED(CONFIG_LOG)) {
		return;
	}

	const struct log_entry entry = {*event, k_uptime_get_32(), port};

	if (k_msgq_put(&fieldspan_log_queue, &entry, K_NO_WAIT) != 0) {
		atomic_inc(&lost_events);
	}
	fieldspan_background_submit(&log_work);
}
