/* An interface of Zephyr's IP stack whose frames wait for POWERLINK's asynchronous slot. */

#include "background.h"
#include "cycle.h"
#include "ethernet_port.h"
#include "ports.h"

#include <zephyr/net/ethernet.h>
#include <zephyr/net/net_context.h>

/* Each holds receive buffers, which POWERLINK's frames must never lack. */
#define INCOMING_LIMIT 2

struct ip_interface {
	struct net_if *iface;
	struct net_context *sdo;
	/* Frames from the wire, for the stack. */
	struct k_fifo incoming;
	struct k_work delivery;
	atomic_t incoming_count;
	/* Datagrams from the stack, for the gateway. */
	struct k_msgq datagrams;
	struct datagram {
		struct net_pkt *pkt;
		struct fieldspan_peer from;
	} datagram_slot;
	/* Frames from the stack, for the wire. */
	struct k_fifo outgoing;
	atomic_t outgoing_count;
	atomic_t has_news;
};

static struct ip_interface interfaces[CONFIG_FIELDSPAN_ETHERNET_PORTS];

static struct ip_interface *of_port(size_t port)
{
	return &interfaces[fieldspan_ports[port].connector];
}

static void deliver(struct k_work *work)
{
	struct ip_interface *ip = CONTAINER_OF(work, struct ip_interface, delivery);
	struct net_pkt *pkt = k_fifo_get(&ip->incoming, K_NO_WAIT);

	if (pkt != NULL) {
		if (net_recv_data(ip->iface, pkt) != 0) {
			net_pkt_unref(pkt);
		}
		atomic_dec(&ip->incoming_count);
		fieldspan_background_submit(work);
	}
}

void fieldspan_ip_receive(size_t port, struct net_pkt *pkt)
{
	struct ip_interface *ip = of_port(port);

	if (atomic_get(&ip->incoming_count) >= INCOMING_LIMIT) {
		fieldspan_ports[port].counters.not_received++;
		net_pkt_unref(pkt);
		return;
	}
	atomic_inc(&ip->incoming_count);
	k_fifo_put(&ip->incoming, pkt);
	fieldspan_background_submit(&ip->delivery);
}

static void on_datagram(struct net_context *context, struct net_pkt *pkt,
			union net_ip_header *header, union net_proto_header *protocol, int status,
			void *user_data)
{
	struct ip_interface *ip = user_data;
	struct datagram datagram = {.pkt = pkt};

	if (pkt == NULL) {
		return;
	}
	memcpy(datagram.from.ip, header->ipv4->src, sizeof(datagram.from.ip));
	datagram.from.port = ntohs(protocol->udp->src_port);
	if (k_msgq_put(&ip->datagrams, &datagram, K_NO_WAIT) != 0) {
		net_pkt_unref(pkt);
	}
	fieldspan_cycle_wake();
}

bool fieldspan_ip_serve(struct fieldspan *gateway, uint64_t now, size_t port)
{
	struct ip_interface *ip = of_port(port);
	struct datagram datagram;
	size_t len;

	if (atomic_clear(&ip->has_news)) {
		fieldspan_set_waiting_frames(gateway, now, port, atomic_get(&ip->outgoing_count));
	}
	if (k_msgq_get(&ip->datagrams, &datagram, K_NO_WAIT) != 0) {
		return false;
	}

	const uint8_t *payload = fieldspan_ethernet_contents(datagram.pkt, &len);

	fieldspan_receive_datagram(gateway, now, port, &datagram.from, payload, len);
	net_pkt_unref(datagram.pkt);
	return true;
}

void fieldspan_ip_send_datagram(void *context, size_t port, const struct fieldspan_peer *to,
				const uint8_t *payload, size_t len)
{
	struct sockaddr_in address = {.sin_family = AF_INET, .sin_port = htons(to->port)};

	memcpy(&address.sin_addr, to->ip, sizeof(to->ip));
	/* SDO's sequence layer repeats what is lost. */
	if (net_context_sendto(of_port(port)->sdo, payload, len, (struct sockaddr *)&address,
			       sizeof(address), NULL, K_NO_WAIT, NULL) < 0) {
		fieldspan_ports[port].counters.not_sent++;
	}
}

void fieldspan_ip_send_waiting(void *context, size_t port, size_t longest)
{
	struct ip_interface *ip = of_port(port);
	struct net_pkt *pkt = k_fifo_get(&ip->outgoing, K_NO_WAIT);

	if (pkt != NULL) {
		atomic_dec(&ip->outgoing_count);
		fieldspan_ethernet_transmit(port, net_pkt_get_len(pkt) <= longest ? pkt : NULL);
		net_pkt_unref(pkt);
	}
}

static int hold_back(const struct device *dev, struct net_pkt *pkt)
{
	struct ip_interface *ip = dev->data;

	k_sched_lock();
	k_fifo_put(&ip->outgoing, net_pkt_ref(pkt));
	atomic_inc(&ip->outgoing_count);
	atomic_set(&ip->has_news, true);
	k_sched_unlock();
	fieldspan_cycle_wake();
	return 0;
}

static int listen_for_sdo(struct ip_interface *ip, struct in_addr own)
{
	const struct sockaddr_in address = {
		.sin_family = AF_INET,
		.sin_port = htons(FIELDSPAN_SDO_PORT),
		.sin_addr = own,
	};
	int error = net_context_get(AF_INET, SOCK_DGRAM, IPPROTO_UDP, &ip->sdo);

	if (error == 0) {
		net_context_bind_iface(ip->sdo, ip->iface);
		error = net_context_bind(ip->sdo, (const struct sockaddr *)&address, sizeof(address));
	}
	return error != 0 ? error : net_context_recv(ip->sdo, on_datagram, K_NO_WAIT, ip);
}

int fieldspan_ip_open(struct fieldspan *gateway, size_t port, struct net_if *physical)
{
	struct ip_interface *ip = of_port(port);
	struct net_linkaddr *mac = net_if_get_link_addr(physical);
	struct in_addr own = {{{192, 168, 100, fieldspan_ports[port].settings.node}}};
	const struct in_addr mask = {{{255, 255, 255, 0}}};
	const struct in_addr router = {{{192, 168, 100, 254}}};

	net_if_set_link_addr(ip->iface, mac->addr, mac->len, NET_LINK_ETHERNET);
	if (net_if_up(ip->iface) != 0 ||
	    net_if_ipv4_addr_add(ip->iface, &own, NET_ADDR_MANUAL, 0) == NULL) {
		return -ENETDOWN;
	}
	net_if_ipv4_set_netmask_by_addr(ip->iface, &own, &mask);
	net_if_ipv4_set_gw(ip->iface, &router);
	fieldspan_enable_ip(gateway, port);
	return listen_for_sdo(ip, own);
}

static void set_up(struct net_if *iface)
{
	struct ip_interface *ip = net_if_get_device(iface)->data;

	ip->iface = iface;
	k_fifo_init(&ip->incoming);
	k_fifo_init(&ip->outgoing);
	k_work_init(&ip->delivery, deliver);
	k_msgq_init(&ip->datagrams, (char *)&ip->datagram_slot, sizeof(ip->datagram_slot), 1);
	ethernet_init(iface);
	net_if_flag_set(iface, NET_IF_NO_AUTO_START);
}

static const struct ethernet_api api = {.iface_api.init = set_up, .send = hold_back};

bool fieldspan_ip_owns(struct net_if *iface)
{
	return net_if_get_device(iface)->api == &api;
}

#define DEFINE_INTERFACE(n, _)                                                                     \
	ETH_NET_DEVICE_INIT(fieldspan_ip_##n, "powerlink" #n, NULL, NULL, &interfaces[n], NULL,    \
			    CONFIG_ETH_INIT_PRIORITY, &api, NET_ETH_MTU)

LISTIFY(CONFIG_FIELDSPAN_ETHERNET_PORTS, DEFINE_INTERFACE, (;));
