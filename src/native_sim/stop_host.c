/* The half of stop.c that is built against the host's C library. */

#include <signal.h>
#include <stddef.h>

static volatile sig_atomic_t has_signal;

static void note(int number)
{
	has_signal = 1;
}

void fieldspan_host_catch_signals(void)
{
	const struct sigaction action = {.sa_handler = note};

	sigaction(SIGINT, &action, NULL);
	sigaction(SIGTERM, &action, NULL);
	/* `fieldspan run` follows a closed terminal with SIGTERM. */
	signal(SIGHUP, SIG_IGN);
}

int fieldspan_host_has_signal(void)
{
	return has_signal;
}
