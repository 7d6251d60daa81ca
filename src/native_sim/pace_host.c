/* The half of pace.c that is built against the host's C library. */

#include <time.h>

#define NANOS_PER_SECOND 1000000000L

/* Returns no sooner than this long after its last return. */
void fieldspan_host_pace(long shortest_period_us)
{
	static struct timespec next;

	clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &next, NULL);
	clock_gettime(CLOCK_MONOTONIC, &next);
	next.tv_nsec += 1000 * shortest_period_us;
	next.tv_sec += next.tv_nsec / NANOS_PER_SECOND;
	next.tv_nsec %= NANOS_PER_SECOND;
}
