/* Between an Ethernet port and the IP interface that shares it. */

#pragma once

#include <fieldspan.h>
#include <zephyr/net/net_pkt.h>

/* The rest of the packet from its cursor on, in one piece. It lasts until the next call. */
const uint8_t *fieldspan_ethernet_contents(struct net_pkt *pkt, size_t *len);

/* Gives the packet to the port's driver. Null counts as a frame that found no room. */
void fieldspan_ethernet_transmit(size_t port, struct net_pkt *pkt);

int fieldspan_ip_open(struct fieldspan *gateway, size_t port, struct net_if *physical);
bool fieldspan_ip_owns(struct net_if *iface);

/* Takes a frame that is not POWERLINK's, with its reference. */
void fieldspan_ip_receive(size_t port, struct net_pkt *pkt);
bool fieldspan_ip_serve(struct fieldspan *gateway, uint64_t now, size_t port);
