/* Frames between a Zephyr CAN controller and the gateway. */

#include "cycle.h"
#include "ports.h"

#include <string.h>
#include <zephyr/drivers/can.h>

enum flag {
	/* Controllers send their mailboxes by CAN-ID or by number, not by age, so one frame is given at a
	 * time. The rest wait in the gateway, where NMT goes first and newer values replace older ones.
	 */
	IN_FLIGHT,
	REFUSED,
};

struct connector {
	struct fieldspan_counters *counters;
	atomic_t flags;
	int filters[2];
	uint64_t recover_at;
	struct k_msgq inbox;
	struct can_frame inbox_frames[CONFIG_FIELDSPAN_CAN_RX_QUEUE];
};

#define CONTROLLER(n, _) DEVICE_DT_GET(DT_PHANDLE(FIELDSPAN_CONNECTOR(can, n), controller))

static const struct device *const controllers[] = {
	LISTIFY(CONFIG_FIELDSPAN_CAN_PORTS, CONTROLLER, (,))};
static struct connector connectors[CONFIG_FIELDSPAN_CAN_PORTS];

/* The two sets of flags share their bits. */
BUILD_ASSERT(CAN_FRAME_IDE == FIELDSPAN_CAN_EXTENDED && CAN_FRAME_RTR == FIELDSPAN_CAN_REMOTE &&
	     CAN_FRAME_FDF == FIELDSPAN_CAN_FD && CAN_FRAME_BRS == FIELDSPAN_CAN_BIT_RATE_SWITCH);
#define SHARED_FLAGS (CAN_FRAME_IDE | CAN_FRAME_RTR | CAN_FRAME_FDF | CAN_FRAME_BRS)

static void on_receive(const struct device *dev, struct can_frame *frame, void *user_data)
{
	struct connector *connector = user_data;

	if (k_msgq_put(&connector->inbox, frame, K_NO_WAIT) != 0) {
		connector->counters->not_received++;
	}
	fieldspan_cycle_wake();
}

static void on_sent(const struct device *dev, int error, void *user_data)
{
	struct connector *connector = user_data;

	if (error == 0) {
		connector->counters->sent++;
	} else {
		connector->counters->not_sent++;
	}
	atomic_clear_bit(&connector->flags, IN_FLIGHT);
	if (atomic_test_bit(&connector->flags, REFUSED)) {
		fieldspan_cycle_wake();
	}
}

static int set_rates(const struct device *dev, const struct fieldspan_port *settings)
{
	const bool is_fd = settings->protocol == FIELDSPAN_PROTOCOL_CANOPEN_FD;
	can_mode_t modes = 0;

	/* Left to itself, a controller returns from bus-off at once, and a broken one jams the bus. */
	(void)can_get_capabilities(dev, &modes);

	int error = can_set_mode(dev, (is_fd ? CAN_MODE_FD : 0) | (modes & CAN_MODE_MANUAL_RECOVERY));

	if (error == 0) {
		error = can_set_bitrate(dev, settings->bitrate);
	}
	if (IS_ENABLED(CONFIG_CAN_FD_MODE) && error == 0 &&
	    settings->data_bitrate > settings->bitrate) {
		error = can_set_bitrate_data(dev, settings->data_bitrate);
	}
	return error;
}

int fieldspan_can_open(size_t port)
{
	struct fieldspan_open_port *own = &fieldspan_ports[port];
	struct connector *connector = &connectors[own->connector];
	const struct device *dev = controllers[own->connector];

	if (!device_is_ready(dev)) {
		return -ENODEV;
	}
	connector->counters = &own->counters;
	connector->recover_at = FIELDSPAN_NEVER;
	k_msgq_init(&connector->inbox, (char *)connector->inbox_frames, sizeof(struct can_frame),
		    ARRAY_SIZE(connector->inbox_frames));

	int error = set_rates(dev, &own->settings);

	/* The gateway finds a CAN-ID in a table, so the hardware lets every frame through. */
	ARRAY_FOR_EACH(connector->filters, i) {
		const struct can_filter all = {.flags = i == 0 ? 0 : CAN_FILTER_IDE};

		connector->filters[i] = can_add_rx_filter(dev, on_receive, connector, &all);
		error = error != 0 ? error : MIN(connector->filters[i], 0);
	}
	error = error != 0 ? error : can_start(dev);
	if (error != 0) {
		fieldspan_can_close(port);
	}
	return error;
}

void fieldspan_can_close(size_t port)
{
	const size_t number = fieldspan_ports[port].connector;

	(void)can_stop(controllers[number]);
	ARRAY_FOR_EACH_PTR(connectors[number].filters, filter) {
		if (*filter >= 0) {
			can_remove_rx_filter(controllers[number], *filter);
		}
	}
}

bool fieldspan_can_serve(struct fieldspan *gateway, uint64_t now, size_t port)
{
	struct connector *connector = &connectors[fieldspan_ports[port].connector];
	struct can_frame in;

	if (atomic_cas(&connector->flags, BIT(REFUSED), 0)) {
		fieldspan_can_ready(gateway, now, port);
	}
	if (k_msgq_get(&connector->inbox, &in, K_NO_WAIT) != 0) {
		return false;
	}

	/* A classic frame may have a DLC above 8, and still has 8 bytes. */
	struct fieldspan_can_frame frame = {
		.id = in.id,
		.len = MIN(can_dlc_to_bytes(in.dlc), in.flags & CAN_FRAME_FDF ? CAN_MAX_DLEN : 8),
		.flags = in.flags & SHARED_FLAGS,
	};

	memcpy(frame.data, in.data, frame.len);
	connector->counters->received++;
	fieldspan_receive_can(gateway, now, port, &frame);
	return true;
}

void fieldspan_can_supervise(struct fieldspan *gateway, uint64_t now, size_t port)
{
	static const fieldspan_bus states[] = {
		[CAN_STATE_ERROR_ACTIVE] = FIELDSPAN_BUS_ACTIVE,
		[CAN_STATE_ERROR_WARNING] = FIELDSPAN_BUS_WARNING,
		[CAN_STATE_ERROR_PASSIVE] = FIELDSPAN_BUS_PASSIVE,
		[CAN_STATE_BUS_OFF] = FIELDSPAN_BUS_OFF,
		[CAN_STATE_STOPPED] = FIELDSPAN_BUS_OFF,
	};
	const size_t number = fieldspan_ports[port].connector;
	struct connector *connector = &connectors[number];
	enum can_state state;

	if (now >= connector->recover_at) {
		/* If it is still off at the next look, the gateway chooses a longer wait. */
		connector->recover_at = FIELDSPAN_NEVER;
		(void)can_recover(controllers[number], K_NO_WAIT);
	} else if (can_get_state(controllers[number], &state, NULL) == 0) {
		connector->recover_at = fieldspan_set_bus_state(gateway, now, port, states[state]);
	}
}

bool fieldspan_can_send(void *context, size_t port, const struct fieldspan_can_frame *frame)
{
	const size_t number = fieldspan_ports[port].connector;
	struct connector *connector = &connectors[number];

	if (atomic_cas(&connector->flags, BIT(IN_FLIGHT), BIT(IN_FLIGHT) | BIT(REFUSED)) ||
	    atomic_test_bit(&connector->flags, REFUSED)) {
		return false;
	}

	struct can_frame out = {
		.id = frame->id,
		.dlc = can_bytes_to_dlc(frame->len),
		.flags = frame->flags,
	};

	memcpy(out.data, frame->data, MIN(frame->len, sizeof(out.data)));
	atomic_set_bit(&connector->flags, IN_FLIGHT);

	const int error = can_send(controllers[number], &out, K_NO_WAIT, on_sent, connector);

	/* Off the bus, a frame is lost as on a cut cable, so that nothing stale arrives later. */
	if (error != 0) {
		on_sent(controllers[number], error, connector);
	}
	return true;
}
