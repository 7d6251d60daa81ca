/* The ASCII gateway of CiA 309-3 in Zephyr's shell. */

#include "cycle.h"

#include <zephyr/shell/shell.h>

#define POLL_PERIOD K_MSEC(2)

struct dialogue {
	const char *request;
	bool is_waiting;
	char answer[FIELDSPAN_ASCII_ANSWER_SIZE];
};

static void submit(struct fieldspan *gateway, uint64_t now, void *argument)
{
	struct dialogue *it = argument;

	it->is_waiting = fieldspan_ascii_submit(gateway, now, it->request);
}

static void collect(struct fieldspan *gateway, uint64_t now, void *argument)
{
	struct dialogue *it = argument;

	it->is_waiting = !fieldspan_ascii_answer(gateway, it->answer, sizeof(it->answer));
}

static int converse(const struct shell *sh, size_t argc, char **argv)
{
	struct dialogue dialogue = {.request = argc > 1 ? argv[1] : ""};

	fieldspan_call(submit, &dialogue);
	while (dialogue.is_waiting) {
		k_sleep(POLL_PERIOD);
		fieldspan_call(collect, &dialogue);
	}
	shell_print(sh, "%s", dialogue.answer);
	return 0;
}

SHELL_SUBCMD_ADD((fieldspan), ascii, NULL, "A CiA 309-3 request: [1] 5 r 0x1018 1 u32", converse, 1,
		 SHELL_OPT_ARG_RAW);
