/* Frames between a Zephyr Ethernet driver and the gateway. */

#include "cycle.h"
#include "ports.h"

#include <zephyr/logging/log.h>
#include <zephyr/net/ethernet.h>
#include <zephyr/net/net_pkt_filter.h>
#include <zephyr/net/phy.h>

LOG_MODULE_DECLARE(fieldspan, CONFIG_FIELDSPAN_LOG_LEVEL);

/* The last byte of the groups 01:11:1E:00:00:xx: SoC, PRes, SoA, ASnd and AMNI. */
#define LAST_GROUP 5

struct wiring {
	const struct device *mac;
	const struct device *phy;
};

struct connector {
	struct net_if *iface;
	struct k_fifo inbox;
};

#define DEVICE_OR_NULL(node, property)                                                             \
	COND_CODE_1(DT_NODE_HAS_PROP(node, property),                                              \
		    (DEVICE_DT_GET(DT_PHANDLE(node, property))), (NULL))
#define WIRING(n, _)                                                                               \
	{DEVICE_OR_NULL(FIELDSPAN_CONNECTOR(ethernet, n), controller),                             \
	 DEVICE_OR_NULL(FIELDSPAN_CONNECTOR(ethernet, n), phy)}

static const struct wiring wirings[] = {LISTIFY(CONFIG_FIELDSPAN_ETHERNET_PORTS, WIRING, (,))};
static struct connector connectors[CONFIG_FIELDSPAN_ETHERNET_PORTS];

/* A receive filter sees a frame in the driver's own context, before the IP stack can answer it outside
 * the asynchronous slot. It keeps a reference and has the stack drop its own.
 */
static bool take_frame(struct npf_test *test, struct net_pkt *pkt)
{
	ARRAY_FOR_EACH_PTR(connectors, connector) {
		if (connector->iface == net_pkt_iface(pkt)) {
			k_fifo_put(&connector->inbox, net_pkt_ref(pkt));
			fieldspan_cycle_wake();
			return true;
		}
	}
	return false;
}

static struct {
	struct npf_test test;
} is_taken = {.test.fn = take_frame};

static NPF_RULE(take_frames, NET_DROP, is_taken);

static int install_filter(void)
{
	ARRAY_FOR_EACH_PTR(connectors, connector) {
		k_fifo_init(&connector->inbox);
	}
	npf_insert_recv_rule(&take_frames);
	npf_append_recv_rule(&npf_default_ok);
	return 0;
}

SYS_INIT(install_filter, APPLICATION, 0);

static int join_groups(const struct device *dev)
{
	const struct ethernet_api *api = dev->api;
	int error = 0;

	/* The drivers without this capability pass every multicast frame: see docs/porting.md. */
	if (api->get_capabilities == NULL || !(api->get_capabilities(dev) & ETHERNET_HW_FILTERING)) {
		return 0;
	}
	for (uint8_t group = 1; error == 0 && group <= LAST_GROUP; group++) {
		const struct ethernet_config config = {
			.filter = {
				.type = ETHERNET_FILTER_TYPE_DST_MAC_ADDRESS,
				.mac_address = {{0x01, 0x11, 0x1E, 0x00, 0x00, group}},
				.set = true,
			},
		};

		error = api->set_config(dev, ETHERNET_CONFIG_TYPE_FILTER, &config);
	}
	return error;
}

int fieldspan_ethernet_open(struct fieldspan *gateway, size_t port)
{
	const size_t number = fieldspan_ports[port].connector;
	const struct wiring *wiring = &wirings[number];
	struct net_if *iface = wiring->mac != NULL
				       ? net_if_lookup_by_dev(wiring->mac)
				       : net_if_get_first_by_type(&NET_L2_GET_NAME(ETHERNET));

	if (iface == NULL || !device_is_ready(net_if_get_device(iface))) {
		return -ENODEV;
	}
	if (wiring->phy != NULL) {
		const int error = phy_configure_link(wiring->phy, LINK_HALF_100BASE, 0);

		if (error != 0 && error != -EALREADY) {
			LOG_WRN("%s: the PHY cannot be set to half duplex (error %d)",
				fieldspan_ports[port].settings.name, error);
		}
	}
	fieldspan_set_mac(gateway, port, net_if_get_link_addr(iface)->addr);

	const int error = join_groups(net_if_get_device(iface));

	connectors[number].iface = error == 0 ? iface : NULL;
	return error;
}

void fieldspan_ethernet_close(size_t port)
{
	struct connector *connector = &connectors[fieldspan_ports[port].connector];
	struct net_pkt *pkt;

	connector->iface = NULL;
	while ((pkt = k_fifo_get(&connector->inbox, K_NO_WAIT)) != NULL) {
		net_pkt_unref(pkt);
	}
}

bool fieldspan_ethernet_serve(struct fieldspan *gateway, uint64_t now, size_t port)
{
	/* One byte more than any frame, so that the gateway sees an oversized one as such. */
	static uint8_t whole[NET_ETH_MAX_FRAME_SIZE + 1];
	struct fieldspan_open_port *own = &fieldspan_ports[port];
	struct net_pkt *pkt = k_fifo_get(&connectors[own->connector].inbox, K_NO_WAIT);

	if (pkt == NULL) {
		return false;
	}
	own->counters.received++;
	if (pkt->buffer->frags == NULL) {
		fieldspan_receive_ethernet(gateway, now, port, pkt->buffer->data, pkt->buffer->len);
	} else {
		const size_t len =
			net_buf_linearize(whole, sizeof(whole), pkt->buffer, 0, sizeof(whole));

		fieldspan_receive_ethernet(gateway, now, port, whole, len);
	}
	net_pkt_unref(pkt);
	return true;
}

/* Now or never: a late frame would land in another node's slot. */
void fieldspan_ethernet_send(void *context, size_t port, const uint8_t *frame, size_t len)
{
	struct fieldspan_open_port *own = &fieldspan_ports[port];
	struct net_if *iface = connectors[own->connector].iface;
	const struct device *dev = net_if_get_device(iface);
	const struct ethernet_api *api = dev->api;
	struct net_pkt *pkt = net_if_is_up(iface)
				      ? net_pkt_alloc_with_buffer(iface, len, AF_UNSPEC, 0, K_NO_WAIT)
				      : NULL;
	int error = pkt == NULL ? -ENOMEM : net_pkt_write(pkt, frame, len);

	if (error == 0) {
		net_pkt_cursor_init(pkt);
		net_pkt_set_overwrite(pkt, true);
		error = api->send(dev, pkt);
	}
	if (error == 0) {
		own->counters.sent++;
	} else {
		own->counters.not_sent++;
	}
	if (pkt != NULL) {
		net_pkt_unref(pkt);
	}
}
