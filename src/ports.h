/* The configuration's ports, each joined to one of the devicetree's connectors. */

#pragma once

#include <fieldspan.h>
#include <zephyr/devicetree.h>

#define FIELDSPAN_PORTS (CONFIG_FIELDSPAN_CAN_PORTS + CONFIG_FIELDSPAN_ETHERNET_PORTS)

/* The node /fieldspan/KIND-N. */
#define FIELDSPAN_CONNECTOR(kind, n) DT_PATH(fieldspan, kind##_##n)

struct fieldspan_counters {
	uint32_t received;
	uint32_t sent;
	/* For want of room. */
	uint32_t not_received;
	/* The driver refused them, or failed. */
	uint32_t not_sent;
};

struct fieldspan_open_port {
	struct fieldspan_port settings;
	/* Among the board's connectors of its kind. */
	size_t connector;
	struct fieldspan_counters counters;
};

extern struct fieldspan_open_port fieldspan_ports[FIELDSPAN_PORTS];
extern size_t fieldspan_port_count;

/* Sets the drivers up for the loaded configuration. Logs why if it fails, and leaves no port open. */
bool fieldspan_ports_open(struct fieldspan *gateway);

/* Hands the gateway at most one frame from each port. Returns whether there was anything to do. */
bool fieldspan_ports_serve(struct fieldspan *gateway, uint64_t now);

/* Tells the gateway the state of each bus and link, and sets the LEDs. */
void fieldspan_ports_supervise(struct fieldspan *gateway, uint64_t now);

const char *fieldspan_port_name(size_t port);

/* One set for each kind of connector. `open` returns 0 or a negative errno. */

int fieldspan_can_open(size_t port);
void fieldspan_can_close(size_t port);
bool fieldspan_can_serve(struct fieldspan *gateway, uint64_t now, size_t port);
void fieldspan_can_supervise(struct fieldspan *gateway, uint64_t now, size_t port);
bool fieldspan_can_send(void *context, size_t port, const struct fieldspan_can_frame *frame);

int fieldspan_ethernet_open(struct fieldspan *gateway, size_t port);
void fieldspan_ethernet_close(size_t port);
bool fieldspan_ethernet_serve(struct fieldspan *gateway, uint64_t now, size_t port);
void fieldspan_ethernet_supervise(struct fieldspan *gateway, uint64_t now, size_t port);
void fieldspan_ethernet_send(void *context, size_t port, const uint8_t *frame, size_t len);

/* The gateway's callbacks for IP. */
void fieldspan_ip_send_waiting(void *context, size_t port, size_t longest);
void fieldspan_ip_send_datagram(void *context, size_t port, const struct fieldspan_peer *to,
				const uint8_t *payload, size_t len);
