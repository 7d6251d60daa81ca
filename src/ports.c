#include "ports.h"

#include "panel.h"

#include <zephyr/logging/log.h>

LOG_MODULE_DECLARE(fieldspan, CONFIG_FIELDSPAN_LOG_LEVEL);

struct fieldspan_open_port fieldspan_ports[FIELDSPAN_PORTS];
size_t fieldspan_port_count;

static bool is_can(size_t port)
{
	return IS_ENABLED(CONFIG_FIELDSPAN_CAN) &&
	       fieldspan_ports[port].settings.protocol != FIELDSPAN_PROTOCOL_POWERLINK;
}

static bool is_ethernet(size_t port)
{
	return IS_ENABLED(CONFIG_FIELDSPAN_ETHERNET) && !is_can(port);
}

static void close_all(void)
{
	while (fieldspan_port_count > 0) {
		const size_t port = --fieldspan_port_count;

		if (is_can(port)) {
			fieldspan_can_close(port);
		} else if (is_ethernet(port)) {
			fieldspan_ethernet_close(port);
		}
	}
}

static bool open_port(struct fieldspan *gateway, size_t port)
{
	struct fieldspan_open_port *own = &fieldspan_ports[port];
	char reason[112];
	int error = -ENODEV;

	if (!fieldspan_get_connector(gateway, port, FIELDSPAN_BOARD_PORTS, &own->connector, reason,
				     sizeof(reason))) {
		LOG_ERR("%s", reason);
		return false;
	}

	const uint8_t node = fieldspan_panel_open(own);

	/* Under the configured ID it might be taken for another device. */
	if (node != 0 && !fieldspan_set_node(gateway, port, node, reason, sizeof(reason))) {
		LOG_ERR("%s: the switches say node %u: %s", own->settings.name, node, reason);
		return false;
	}
	fieldspan_get_port(gateway, port, &own->settings);
	if (is_can(port)) {
		error = fieldspan_can_open(port);
	} else if (is_ethernet(port)) {
		error = fieldspan_ethernet_open(gateway, port);
	}
	if (error != 0) {
		LOG_ERR("%s: the driver cannot be set up for this network (error %d)",
			own->settings.name, error);
		return false;
	}
	LOG_INF("%s: node %u on %s-%zu", own->settings.name, own->settings.node,
		is_can(port) ? "can" : "ethernet", own->connector);
	return true;
}

bool fieldspan_ports_open(struct fieldspan *gateway)
{
	close_all();
	for (size_t port = 0; port < FIELDSPAN_PORTS; port++) {
		if (!fieldspan_get_port(gateway, port, &fieldspan_ports[port].settings)) {
			break;
		}
		if (!open_port(gateway, port)) {
			close_all();
			return false;
		}
		fieldspan_port_count++;
	}
	return true;
}

bool fieldspan_ports_serve(struct fieldspan *gateway, uint64_t now)
{
	bool is_busy = false;

	/* A PReq cannot wait. */
	for (size_t port = 0; port < fieldspan_port_count; port++) {
		is_busy |= is_ethernet(port) && fieldspan_ethernet_serve(gateway, now, port);
	}
	for (size_t port = 0; port < fieldspan_port_count; port++) {
		is_busy |= is_can(port) && fieldspan_can_serve(gateway, now, port);
	}
	return is_busy;
}

void fieldspan_ports_supervise(struct fieldspan *gateway, uint64_t now)
{
	for (size_t port = 0; port < fieldspan_port_count; port++) {
		if (is_can(port)) {
			fieldspan_can_supervise(gateway, now, port);
		} else if (is_ethernet(port)) {
			fieldspan_ethernet_supervise(gateway, now, port);
		}
		fieldspan_panel_show(&fieldspan_ports[port], fieldspan_get_leds(gateway, now, port));
	}
}

const char *fieldspan_port_name(size_t port)
{
	return port < fieldspan_port_count ? fieldspan_ports[port].settings.name : "gateway";
}
