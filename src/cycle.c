#include "cycle.h"

#include "ports.h"

/* After this many, deadlines and other work on the queue get their turn. */
#define ROUNDS_PER_STEP 8

struct call {
	struct k_work work;
	fieldspan_action action;
	void *argument;
};

static K_THREAD_STACK_DEFINE(stack, CONFIG_FIELDSPAN_CYCLE_STACK_SIZE);
static struct k_work_q queue;
static struct fieldspan *the_gateway;
static uint64_t alarm_time = FIELDSPAN_NEVER;

static void ring(struct k_timer *timer)
{
	fieldspan_cycle_wake();
}

static K_TIMER_DEFINE(alarm, ring, NULL);

/* Deadlines mostly move later, and one needless step costs less than setting the timer each time. */
static void set_alarm(uint64_t now)
{
	const uint64_t deadline = fieldspan_next_deadline(the_gateway);

	if (alarm_time <= now) {
		alarm_time = FIELDSPAN_NEVER;
	}
	if (deadline < alarm_time) {
		alarm_time = deadline;
		k_timer_start(&alarm, K_TIMEOUT_ABS_US(MAX(deadline, now + 1)), K_NO_WAIT);
	}
}

static void step(struct k_work *work)
{
	bool is_busy = true;

	/* Frames first: after a late start, a heartbeat that is waiting must beat its timeout. */
	for (int round = 0; is_busy && round < ROUNDS_PER_STEP; round++) {
		is_busy = fieldspan_ports_serve(the_gateway, fieldspan_now());
	}
	if (is_busy) {
		fieldspan_cycle_wake();
	}

	const uint64_t now = fieldspan_now();

	if (fieldspan_next_deadline(the_gateway) <= now) {
		fieldspan_poll(the_gateway, now);
	}
	set_alarm(now);
}

static K_WORK_DEFINE(step_work, step);

void fieldspan_cycle_wake(void)
{
	k_work_submit_to_queue(&queue, &step_work);
}

void fieldspan_cycle_start(struct fieldspan *gateway)
{
	the_gateway = gateway;
	k_work_queue_start(&queue, stack, K_THREAD_STACK_SIZEOF(stack),
			   CONFIG_FIELDSPAN_CYCLE_PRIORITY,
			   &(struct k_work_queue_config){.name = "cycle"});
}

static void perform(struct k_work *work)
{
	const struct call *call = CONTAINER_OF(work, struct call, work);

	call->action(the_gateway, fieldspan_now(), call->argument);
	fieldspan_cycle_wake();
}

void fieldspan_call(fieldspan_action action, void *argument)
{
	struct call call = {.action = action, .argument = argument};
	struct k_work_sync done;

	k_work_init(&call.work, perform);
	k_work_submit_to_queue(&queue, &call.work);
	k_work_flush(&call.work, &done);
}
