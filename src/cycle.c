#include "cycle.h"

#include "ports.h"

/* After this many, deadlines and other work on the queue get their turn. */
#define ROUNDS_PER_STEP 8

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

__weak void fieldspan_after_step(struct fieldspan *gateway, uint64_t now)
{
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
	fieldspan_after_step(the_gateway, now);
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

void fieldspan_run_job(struct k_work *work)
{
	const struct fieldspan_job *job = CONTAINER_OF(work, struct fieldspan_job, work);

	job->action(the_gateway, fieldspan_now(), job->argument);
	fieldspan_cycle_wake();
}

void fieldspan_cycle_submit(struct fieldspan_job *job)
{
	k_work_submit_to_queue(&queue, &job->work);
}

void fieldspan_call(fieldspan_action action, void *argument)
{
	struct fieldspan_job job = {.action = action, .argument = argument};
	struct k_work_sync done;

	k_work_init(&job.work, fieldspan_run_job);
	fieldspan_cycle_submit(&job);
	k_work_flush(&job.work, &done);
}
