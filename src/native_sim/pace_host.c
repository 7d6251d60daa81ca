/* The half of pace.c that is built against the host's C library. */

#include <time.h>

#define NANOS_PER_SECOND 1000000000LL
/* So that a late wake-up is made good, and does not slow the clock. */
#define CREDIT_NS 20000000LL

/* Over time, returns no more often than once in this period. */
void fieldspan_host_pace(long shortest_period_us)
{
	static long long next;
	struct timespec time;

	clock_gettime(CLOCK_MONOTONIC, &time);

	const long long earliest = time.tv_sec * NANOS_PER_SECOND + time.tv_nsec - CREDIT_NS;

	next = (next > earliest ? next : earliest) + 1000 * shortest_period_us;
	time = (struct timespec){next / NANOS_PER_SECOND, next % NANOS_PER_SECOND};
	clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &time, NULL);
}
