/* Frames between a Zephyr Ethernet driver and the gateway. */

#include "ethernet_port.h"

#include "cycle.h"
#include "ports.h"

#include <zephyr/logging/log.h>
#include <zephyr/net/ethernet.h>
#include <zephyr/net/net_pkt_filter.h>
#include <zephyr/net/phy.h>

LOG_MODULE_DECLARE(fieldspan, CONFIG_FIELDSPAN_LOG_LEVEL);

#define ETHER_TYPE 0x88AB
/* The last byte of the groups 01:11:1E:00:00:xx: SoC, PRes, SoA, ASnd and AMNI. */
#define LAST_GROUP 5

struct wiring {
	const struct device *mac;
	const struct device *phy;
};

struct connector {
	struct net_if *iface;
	struct k_fifo inbox;
	struct fieldspan_counters *counters;
};

#define DEVICE_OR_NULL(node, property)                                                             \
	COND_CODE_1(DT_NODE_HAS_PROP(node, property),                                              \
		    (DEVICE_DT_GET(DT_PHANDLE(node, property))), (NULL))
#define WIRING(n, _)                                                                               \
	{DEVICE_OR_NULL(FIELDSPAN_CONNECTOR(ethernet, n), controller),                             \
	 DEVICE_OR_NULL(FIELDSPAN_CONNECTOR(ethernet, n), phy)}

static const struct wiring wirings[] = {LISTIFY(CONFIG_FIELDSPAN_ETHERNET_PORTS, WIRING, (,))};
static struct connector connectors[CONFIG_FIELDSPAN_ETHERNET_PORTS];

/* POWERLINK's own, so that no IP traffic can use them up. */
NET_PKT_SLAB_DEFINE(fieldspan_packets, CONFIG_FIELDSPAN_ETHERNET_TX_FRAMES);
NET_BUF_POOL_FIXED_DEFINE(fieldspan_buffers, CONFIG_FIELDSPAN_ETHERNET_TX_FRAMES,
			  NET_ETH_MAX_FRAME_SIZE, CONFIG_NET_PKT_BUF_USER_DATA_SIZE, NULL);

/* A receive filter sees a frame in the driver's own context, before the IP stack can answer it outside
 * the asynchronous slot. It keeps a reference and has the stack drop its own.
 */
static bool take_frame(struct npf_test *test, struct net_pkt *pkt)
{
	ARRAY_FOR_EACH_PTR(connectors, connector) {
		if (connector->iface != net_pkt_iface(pkt)) {
			continue;
		}
		/* The last packet is left to the driver: so drops are counted, and the emulated LAN9220,
		 * which stops receiving once its driver has discarded some frames, never has to.
		 */
		if (k_mem_slab_num_free_get(pkt->slab) == 0) {
			connector->counters->not_received++;
		} else {
			k_fifo_put(&connector->inbox, net_pkt_ref(pkt));
		}
		fieldspan_cycle_wake();
		return true;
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

static struct net_if *first_interface(void)
{
	STRUCT_SECTION_FOREACH(net_if, iface) {
		if (net_if_l2(iface) == &NET_L2_GET_NAME(ETHERNET) &&
		    !(IS_ENABLED(CONFIG_FIELDSPAN_IP) && fieldspan_ip_owns(iface))) {
			return iface;
		}
	}
	return NULL;
}

int fieldspan_ethernet_open(struct fieldspan *gateway, size_t port)
{
	const size_t number = fieldspan_ports[port].connector;
	const struct wiring *wiring = &wirings[number];
	struct net_if *iface = wiring->mac != NULL ? net_if_lookup_by_dev(wiring->mac) : first_interface();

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

	int error = join_groups(net_if_get_device(iface));

	if (IS_ENABLED(CONFIG_FIELDSPAN_IP) && error == 0) {
		error = fieldspan_ip_open(gateway, port, iface);
	}
	connectors[number].counters = &fieldspan_ports[port].counters;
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

const uint8_t *fieldspan_ethernet_contents(struct net_pkt *pkt, size_t *len)
{
	/* One byte more than any frame, so that the gateway sees an oversized one as such. */
	static uint8_t whole[NET_ETH_MAX_FRAME_SIZE + 1];

	*len = MIN(net_pkt_remaining_data(pkt), sizeof(whole));
	if (net_pkt_is_contiguous(pkt, *len)) {
		return net_pkt_cursor_get_pos(pkt);
	}
	if (net_pkt_read(pkt, whole, *len) != 0) {
		*len = 0;
	}
	return whole;
}

static bool is_powerlink(struct net_pkt *pkt)
{
	return pkt->buffer->len >= sizeof(struct net_eth_hdr) &&
	       NET_ETH_HDR(pkt)->type == htons(ETHER_TYPE);
}

bool fieldspan_ethernet_serve(struct fieldspan *gateway, uint64_t now, size_t port)
{
	struct fieldspan_open_port *own = &fieldspan_ports[port];
	struct net_pkt *pkt = k_fifo_get(&connectors[own->connector].inbox, K_NO_WAIT);
	size_t len;

	if (pkt == NULL) {
		return IS_ENABLED(CONFIG_FIELDSPAN_IP) && fieldspan_ip_serve(gateway, now, port);
	}
	own->counters.received++;
	if (IS_ENABLED(CONFIG_FIELDSPAN_IP) && !is_powerlink(pkt)) {
		fieldspan_ip_receive(port, pkt);
		return true;
	}

	const uint8_t *frame = fieldspan_ethernet_contents(pkt, &len);

	fieldspan_receive_ethernet(gateway, now, port, frame, len);
	net_pkt_unref(pkt);
	return true;
}

void fieldspan_ethernet_supervise(struct fieldspan *gateway, uint64_t now, size_t port)
{
	struct net_if *iface = connectors[fieldspan_ports[port].connector].iface;

	fieldspan_set_link(gateway, now, port, net_if_is_up(iface));
}

void fieldspan_ethernet_transmit(size_t port, struct net_pkt *pkt)
{
	struct fieldspan_open_port *own = &fieldspan_ports[port];
	struct net_if *iface = connectors[own->connector].iface;
	const struct device *dev = net_if_get_device(iface);
	const struct ethernet_api *api = dev->api;
	/* Without a link, some drivers would wait for ever. */
	bool is_sent = pkt != NULL && net_if_is_up(iface);

	if (is_sent) {
		net_pkt_set_iface(pkt, iface);
		net_pkt_cursor_init(pkt);
		net_pkt_set_overwrite(pkt, true);
		is_sent = api->send(dev, pkt) == 0;
	}
	if (is_sent) {
		own->counters.sent++;
	} else {
		own->counters.not_sent++;
	}
}

/* Now or never: a late frame would land in another node's slot. */
void fieldspan_ethernet_send(void *context, size_t port, const uint8_t *frame, size_t len)
{
	struct net_pkt *pkt = net_pkt_alloc_from_slab(&fieldspan_packets, K_NO_WAIT);
	struct net_buf *buffer = pkt == NULL ? NULL : net_buf_alloc(&fieldspan_buffers, K_NO_WAIT);

	if (buffer != NULL) {
		net_buf_add_mem(buffer, frame, MIN(len, net_buf_tailroom(buffer)));
		net_pkt_append_buffer(pkt, buffer);
	}
	fieldspan_ethernet_transmit(port, buffer != NULL ? pkt : NULL);
	if (pkt != NULL) {
		net_pkt_unref(pkt);
	}
}
