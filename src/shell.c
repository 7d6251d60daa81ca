/* The `fieldspan` command in Zephyr's shell. It prints in the shell's thread, never in the gateway's. */

#include "cycle.h"
#include "fatal.h"
#include "ports.h"

#include <stdlib.h>
#include <string.h>
#include <zephyr/net/net_pkt.h>
#include <zephyr/shell/shell.h>

#define ERROR_REGISTER 0x1001
#define ERROR_HISTORY  0x1003
#define ERROR_COUNTERS 0x2700
#define LAST_NODE      254

struct access {
	size_t port;
	uint16_t index;
	uint8_t sub;
	bool is_write;
	uint64_t value;
	uint32_t abort;
};

struct inquiry {
	size_t port;
	uint8_t node;
	struct fieldspan_node status;
};

static void perform_access(struct fieldspan *gateway, uint64_t now, void *argument)
{
	struct access *it = argument;

	it->abort = it->is_write
			    ? fieldspan_write(gateway, now, it->port, it->index, it->sub, it->value)
			    : fieldspan_read(gateway, it->port, it->index, it->sub, &it->value);
}

static void perform_inquiry(struct fieldspan *gateway, uint64_t now, void *argument)
{
	struct inquiry *it = argument;

	fieldspan_get_node(gateway, it->port, it->node, &it->status);
}

/* 0 for an entry that cannot be read. */
static uint32_t number(size_t port, uint16_t index, uint8_t sub)
{
	struct access access = {.port = port, .index = index, .sub = sub};

	fieldspan_call(perform_access, &access);
	return access.value;
}

static int show_ports(const struct shell *sh, size_t argc, char **argv)
{
	static const char *const protocols[] = {"canopen", "canopen-fd", "powerlink"};

	for (size_t port = 0; port < fieldspan_port_count; port++) {
		const struct fieldspan_port *it = &fieldspan_ports[port].settings;

		shell_print(sh, "%s: %s, network %u, node %u, %u bit/s", it->name,
			    protocols[it->protocol], it->network, it->node,
			    it->protocol == FIELDSPAN_PROTOCOL_POWERLINK ? MHZ(100) : it->bitrate);
	}
	return 0;
}

static int show_nodes(const struct shell *sh, size_t argc, char **argv)
{
	for (size_t port = 0; port < fieldspan_port_count; port++) {
		for (uint8_t node = 1; node <= LAST_NODE; node++) {
			struct inquiry inquiry = {.port = port, .node = node};
			const struct fieldspan_node *it = &inquiry.status;

			fieldspan_call(perform_inquiry, &inquiry);
			if (it->is_good || it->is_managed || it->state != 0) {
				shell_print(sh, "%s: node %u is %s, state %02Xh, boot status %c",
					    fieldspan_port_name(port), node,
					    it->is_good ? "good" : "not good", it->state,
					    it->boot_status != 0 ? it->boot_status : '-');
			}
		}
	}
	return 0;
}

static int show_errors(const struct shell *sh, size_t argc, char **argv)
{
	const char *failure = fieldspan_last_failure();

	shell_print(sh, "last failure of the firmware: %s", failure != NULL ? failure : "none");
	for (size_t port = 0; port < fieldspan_port_count; port++) {
		const char *name = fieldspan_port_name(port);
		const uint8_t count = number(port, ERROR_HISTORY, 0);

		shell_print(sh, "%s: error register %02Xh, %u in the history", name,
			    number(port, ERROR_REGISTER, 0), count);
		/* POWERLINK's entries are records, not numbers. */
		for (unsigned int sub = 1; sub <= count && number(port, ERROR_HISTORY, sub); sub++) {
			shell_print(sh, "%s: error %04Xh", name,
				    number(port, ERROR_HISTORY, sub) & UINT16_MAX);
		}
	}
	return 0;
}

static int show_counters(const struct shell *sh, size_t argc, char **argv)
{
	static const char *const names[] = {
		"emergencies", "emergencies not read", "nodes lost", "boot failures",
		"own errors",  "error passive",        "bus off",    "link lost",
	};

	for (size_t port = 0; port < fieldspan_port_count; port++) {
		const struct fieldspan_counters *it = &fieldspan_ports[port].counters;
		const char *name = fieldspan_port_name(port);

		shell_print(sh, "%s: frames received %u, sent %u, not received %u, not sent %u", name,
			    it->received, it->sent, it->not_received, it->not_sent);
		ARRAY_FOR_EACH(names, i) {
			const uint32_t count = number(port, ERROR_COUNTERS, i + 1);

			if (count != 0) {
				shell_print(sh, "%s: %s %u", name, names[i], count);
			}
		}
	}
#ifdef CONFIG_FIELDSPAN_ETHERNET
	struct k_mem_slab *received, *sent;

	net_pkt_get_info(&received, &sent, NULL, NULL);
	shell_print(sh, "network packets in use: %u received, %u of IP to send",
		    k_mem_slab_num_used_get(received), k_mem_slab_num_used_get(sent));
#endif
	return 0;
}

static bool parse_access(size_t argc, char **argv, struct access *access)
{
	char *sub = strchr(argv[2], ':');
	int error = 0;

	while (access->port < fieldspan_port_count &&
	       strcmp(argv[1], fieldspan_port_name(access->port)) != 0) {
		access->port++;
	}
	if (sub != NULL) {
		*sub++ = '\0';
	}

	const unsigned long index = shell_strtoul(argv[2], 16, &error);
	const unsigned long sub_index = sub == NULL ? 0 : shell_strtoul(sub, 16, &error);

	access->index = index;
	access->sub = sub_index;
	access->is_write = argc > 3;
	if (access->is_write) {
		const bool is_hex = argv[3][0] == '0' && (argv[3][1] | ' ') == 'x';

		access->value = shell_strtoull(argv[3], is_hex ? 16 : 10, &error);
	}
	return error == 0 && access->port < fieldspan_port_count && index <= UINT16_MAX &&
	       sub_index <= UINT8_MAX;
}

static int read_or_write(const struct shell *sh, size_t argc, char **argv)
{
	struct access access = {0};
	char reason[80];

	if (!parse_access(argc, argv, &access)) {
		shell_error(sh, "give a network's name, an entry like 1018:01, and to write, an "
				"unsigned number");
		return -EINVAL;
	}
	fieldspan_call(perform_access, &access);
	if (access.abort != 0) {
		fieldspan_abort_text(access.abort, reason, sizeof(reason));
		shell_error(sh, "refused: %s", reason);
		return -EIO;
	}
	shell_print(sh, "%04X:%02X = %llu (0x%llX)", access.index, access.sub,
		    (unsigned long long)access.value, (unsigned long long)access.value);
	return 0;
}

static void hang(struct fieldspan *gateway, uint64_t now, void *unused)
{
	k_sleep(K_FOREVER);
}

__maybe_unused static int provoke(const struct shell *sh, size_t argc, char **argv)
{
	if (strcmp(argv[1], "hang") == 0) {
		fieldspan_call(hang, NULL);
	}
	k_oops();
	return 0;
}

SHELL_SUBCMD_SET_CREATE(fieldspan_commands, (fieldspan));
SHELL_SUBCMD_ADD((fieldspan), ports, NULL, "List the ports", show_ports, 1, 0);
SHELL_SUBCMD_ADD((fieldspan), nodes, NULL, "List the supervised nodes", show_nodes, 1, 0);
SHELL_SUBCMD_ADD((fieldspan), errors, NULL, "Show the errors", show_errors, 1, 0);
SHELL_SUBCMD_ADD((fieldspan), counters, NULL, "Show the counters", show_counters, 1, 0);
SHELL_SUBCMD_ADD((fieldspan), read, NULL, "NETWORK INDEX:SUB", read_or_write, 3, 0);
SHELL_SUBCMD_ADD((fieldspan), write, NULL, "NETWORK INDEX:SUB NUMBER", read_or_write, 4, 0);
SHELL_SUBCMD_COND_ADD(CONFIG_FIELDSPAN_EMULATED, (fieldspan), provoke, NULL, "hang | crash", provoke,
		      2, 0);
SHELL_CMD_REGISTER(fieldspan, &fieldspan_commands, "The gateway", NULL);
