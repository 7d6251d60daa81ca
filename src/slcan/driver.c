/* A CAN controller that is an slcan adapter on a UART. It gives the emulators real CAN traffic. */

#define DT_DRV_COMPAT fieldspan_slcan

#include "line.h"

#include <zephyr/drivers/uart.h>
#include <zephyr/kernel.h>
#include <zephyr/sys/ring_buffer.h>

/* There is no such clock, but the CAN API states a bit rate as a bit timing. */
#define CORE_CLOCK  MHZ(80)
#define MAX_BITRATE MHZ(8)
#define FILTERS     4
#define STACK_SIZE  1024
#define PRIORITY    K_PRIO_PREEMPT(2)

/* native_sim's UART fakes its interrupt with a slow thread, so it is polled: fast while it is busy. */
#define IS_POLLED   IS_ENABLED(CONFIG_ARCH_POSIX)
#define BRISK_POLLS 50

struct slcan_config {
	struct can_driver_config common;
	const struct device *uart;
};

struct slcan_filter {
	struct can_filter filter;
	can_rx_callback_t callback;
	void *user_data;
};

struct slcan_outgoing {
	struct can_frame frame;
	can_tx_callback_t callback;
	void *user_data;
};

struct slcan_data {
	struct can_driver_data common;
	uint32_t bitrate;
	uint32_t data_bitrate;
	struct slcan_filter filters[FILTERS];
	struct k_msgq outbox;
	struct slcan_outgoing outbox_slot;
	struct k_mutex uart_lock;
	struct k_sem wake;
	struct ring_buf inbox;
	uint8_t inbox_bytes[256];
	bool is_throttled;
	char line[SLCAN_LINE_SIZE];
	size_t line_len;
	struct k_thread thread;

	K_KERNEL_STACK_MEMBER(stack, STACK_SIZE);
};

static void write_text(const struct device *dev, const char *text, size_t len)
{
	const struct slcan_config *config = dev->config;
	struct slcan_data *data = dev->data;

	k_mutex_lock(&data->uart_lock, K_FOREVER);
	for (size_t i = 0; i < len; i++) {
		uart_poll_out(config->uart, text[i]);
	}
	k_mutex_unlock(&data->uart_lock);
}

static void deliver(const struct device *dev, const struct can_frame *frame)
{
	struct slcan_data *data = dev->data;

	if (!data->common.started ||
	    (frame->flags & CAN_FRAME_FDF && !(data->common.mode & CAN_MODE_FD)) ||
	    (frame->flags & CAN_FRAME_RTR && !IS_ENABLED(CONFIG_CAN_ACCEPT_RTR))) {
		return;
	}
	ARRAY_FOR_EACH_PTR(data->filters, slot) {
		const struct slcan_filter filter = *slot;

		if (filter.callback != NULL && can_frame_matches_filter(frame, &filter.filter)) {
			struct can_frame copy = *frame;

			filter.callback(dev, &copy, filter.user_data);
		}
	}
}

static bool next_byte(const struct device *dev, uint8_t *byte)
{
	const struct slcan_config *config = dev->config;
	struct slcan_data *data = dev->data;

	if (IS_POLLED) {
		return uart_poll_in(config->uart, byte) == 0;
	}

	const unsigned int key = irq_lock();
	bool has_byte = ring_buf_get(&data->inbox, byte, 1) == 1;

	if (!has_byte && data->is_throttled) {
		data->is_throttled = false;
		uart_irq_rx_enable(config->uart);
		/* The byte that found the inbox full may raise no second interrupt. */
		has_byte = uart_fifo_read(config->uart, byte, 1) == 1;
	}
	irq_unlock(key);
	return has_byte;
}

/* Returns whether there may be more to read. */
static bool receive_line(const struct device *dev)
{
	struct slcan_data *data = dev->data;
	struct can_frame frame;
	uint8_t byte;

	while (next_byte(dev, &byte)) {
		/* An adapter refuses a command with BEL and no CR. */
		if (byte == '\r' || byte == '\n' || byte == '\a') {
			if (slcan_decode(data->line, data->line_len, &frame)) {
				deliver(dev, &frame);
			}
			data->line_len = 0;
			return true;
		}
		if (data->line_len < sizeof(data->line)) {
			data->line[data->line_len++] = byte;
		}
	}
	return false;
}

static bool transmit_line(const struct device *dev)
{
	struct slcan_data *data = dev->data;
	struct slcan_outgoing outgoing;
	char line[SLCAN_LINE_SIZE];

	if (k_msgq_get(&data->outbox, &outgoing, K_NO_WAIT) != 0) {
		return false;
	}

	const bool is_started = data->common.started;

	if (is_started) {
		write_text(dev, line, slcan_encode(&outgoing.frame, line));
	}
	outgoing.callback(dev, is_started ? 0 : -ENETDOWN, outgoing.user_data);
	return true;
}

static void serve(void *device, void *unused1, void *unused2)
{
	const struct device *dev = device;
	struct slcan_data *data = dev->data;
	int brisk_polls = 0;

	while (true) {
		const bool has_sent = transmit_line(dev);

		if (receive_line(dev) || has_sent) {
			brisk_polls = BRISK_POLLS;
			k_yield();
		} else if (!IS_POLLED) {
			k_sem_take(&data->wake, K_FOREVER);
		} else {
			brisk_polls = MAX(brisk_polls - 1, 0);
			k_sem_take(&data->wake, brisk_polls > 0 ? K_TICKS(1) : K_MSEC(1));
		}
	}
}

static void on_uart_interrupt(const struct device *uart, void *user_data)
{
	struct slcan_data *data = user_data;
	uint8_t byte;

	while (uart_irq_update(uart) > 0 && uart_irq_rx_ready(uart) > 0) {
		if (ring_buf_space_get(&data->inbox) == 0) {
			uart_irq_rx_disable(uart);
			data->is_throttled = true;
			break;
		}
		if (uart_fifo_read(uart, &byte, 1) == 1) {
			ring_buf_put(&data->inbox, &byte, 1);
		}
	}
	k_sem_give(&data->wake);
}

static int slcan_send(const struct device *dev, const struct can_frame *frame, k_timeout_t timeout,
		      can_tx_callback_t callback, void *user_data)
{
	struct slcan_data *data = dev->data;
	const struct slcan_outgoing outgoing = {*frame, callback, user_data};
	const bool is_fd = frame->flags & CAN_FRAME_FDF;

	if (frame->flags & ~(CAN_FRAME_IDE | (is_fd ? CAN_FRAME_FDF | CAN_FRAME_BRS : CAN_FRAME_RTR)) ||
	    (is_fd && !(data->common.mode & CAN_MODE_FD))) {
		return -ENOTSUP;
	}
	if (frame->dlc > (is_fd ? CANFD_MAX_DLC : CAN_MAX_DLC)) {
		return -EINVAL;
	}
	if (!data->common.started) {
		return -ENETDOWN;
	}
	if (k_msgq_put(&data->outbox, &outgoing, timeout) != 0) {
		return -EAGAIN;
	}
	k_sem_give(&data->wake);
	return 0;
}

static void command(const struct device *dev, char letter, char digit)
{
	write_text(dev, (const char[]){letter, digit, '\r'}, 3);
}

/* At a rate that slcan cannot name, the adapter keeps the one it has; a virtual bus has none. */
static int slcan_start(const struct device *dev)
{
	static const uint16_t kilobits[] = {10, 20, 50, 100, 125, 250, 500, 800, 1000};
	struct slcan_data *data = dev->data;

	if (data->common.started) {
		return -EALREADY;
	}
	write_text(dev, "\rC\r", 3);
	ARRAY_FOR_EACH(kilobits, code) {
		if (data->bitrate == KHZ(kilobits[code])) {
			command(dev, 'S', '0' + code);
		}
	}
	if (data->common.mode & CAN_MODE_FD &&
	    (data->data_bitrate == MHZ(2) || data->data_bitrate == MHZ(5))) {
		command(dev, 'Y', '0' + data->data_bitrate / MHZ(1));
	}
	write_text(dev, "O\r", 2);
	data->common.started = true;
	return 0;
}

static int slcan_stop(const struct device *dev)
{
	struct slcan_data *data = dev->data;

	if (!data->common.started) {
		return -EALREADY;
	}
	data->common.started = false;
	write_text(dev, "C\r", 2);
	return 0;
}

static int slcan_get_capabilities(const struct device *dev, can_mode_t *modes)
{
	*modes = IS_ENABLED(CONFIG_CAN_FD_MODE) ? CAN_MODE_FD : CAN_MODE_NORMAL;
	return 0;
}

static int slcan_set_mode(const struct device *dev, can_mode_t mode)
{
	struct slcan_data *data = dev->data;
	can_mode_t modes;

	slcan_get_capabilities(dev, &modes);
	if (data->common.started) {
		return -EBUSY;
	}
	if (mode & ~modes) {
		return -ENOTSUP;
	}
	data->common.mode = mode;
	return 0;
}

static int set_rate(const struct slcan_data *data, const struct can_timing *timing, uint32_t *rate)
{
	if (data->common.started) {
		return -EBUSY;
	}
	*rate = CORE_CLOCK / timing->prescaler /
		(1 + timing->prop_seg + timing->phase_seg1 + timing->phase_seg2);
	return 0;
}

static int slcan_set_timing(const struct device *dev, const struct can_timing *timing)
{
	struct slcan_data *data = dev->data;

	return set_rate(data, timing, &data->bitrate);
}

__maybe_unused static int slcan_set_timing_data(const struct device *dev,
						const struct can_timing *timing)
{
	struct slcan_data *data = dev->data;

	return set_rate(data, timing, &data->data_bitrate);
}

static int slcan_add_rx_filter(const struct device *dev, can_rx_callback_t callback,
			       void *user_data, const struct can_filter *filter)
{
	struct slcan_data *data = dev->data;
	int id = -ENOSPC;

	k_sched_lock();
	ARRAY_FOR_EACH(data->filters, slot) {
		if (id < 0 && data->filters[slot].callback == NULL) {
			data->filters[slot] = (struct slcan_filter){*filter, callback, user_data};
			id = slot;
		}
	}
	k_sched_unlock();
	return id;
}

static void slcan_remove_rx_filter(const struct device *dev, int id)
{
	struct slcan_data *data = dev->data;

	if (IN_RANGE(id, 0, FILTERS - 1)) {
		data->filters[id].callback = NULL;
	}
}

static int slcan_get_max_filters(const struct device *dev, bool ide)
{
	return FILTERS;
}

/* The common slcan commands do not report the error state. */
static int slcan_get_state(const struct device *dev, enum can_state *state,
			   struct can_bus_err_cnt *counts)
{
	const struct slcan_data *data = dev->data;

	if (state != NULL) {
		*state = data->common.started ? CAN_STATE_ERROR_ACTIVE : CAN_STATE_STOPPED;
	}
	if (counts != NULL) {
		*counts = (struct can_bus_err_cnt){0};
	}
	return 0;
}

static void slcan_set_state_change_callback(const struct device *dev,
					    can_state_change_callback_t callback, void *user_data)
{
}

static int slcan_get_core_clock(const struct device *dev, uint32_t *rate)
{
	*rate = CORE_CLOCK;
	return 0;
}

#define TIMING_MIN {.sjw = 1, .phase_seg1 = 1, .phase_seg2 = 1, .prescaler = 1}
#define TIMING_MAX {.sjw = 128, .phase_seg1 = 256, .phase_seg2 = 128, .prescaler = 512}

static DEVICE_API(can, slcan_api) = {
	.get_capabilities = slcan_get_capabilities,
	.start = slcan_start,
	.stop = slcan_stop,
	.set_mode = slcan_set_mode,
	.set_timing = slcan_set_timing,
	.send = slcan_send,
	.add_rx_filter = slcan_add_rx_filter,
	.remove_rx_filter = slcan_remove_rx_filter,
	.get_state = slcan_get_state,
	.set_state_change_callback = slcan_set_state_change_callback,
	.get_core_clock = slcan_get_core_clock,
	.get_max_filters = slcan_get_max_filters,
	.timing_min = TIMING_MIN,
	.timing_max = TIMING_MAX,
#ifdef CONFIG_CAN_FD_MODE
	.set_timing_data = slcan_set_timing_data,
	.timing_data_min = TIMING_MIN,
	.timing_data_max = TIMING_MAX,
#endif
};

static int slcan_init(const struct device *dev)
{
	const struct slcan_config *config = dev->config;
	struct slcan_data *data = dev->data;

	if (!device_is_ready(config->uart)) {
		return -ENODEV;
	}
	data->bitrate = config->common.bitrate;
	k_msgq_init(&data->outbox, (char *)&data->outbox_slot, sizeof(data->outbox_slot), 1);
	k_mutex_init(&data->uart_lock);
	k_sem_init(&data->wake, 0, 1);
	if (!IS_POLLED) {
		ring_buf_init(&data->inbox, sizeof(data->inbox_bytes), data->inbox_bytes);
		uart_irq_callback_user_data_set(config->uart, on_uart_interrupt, data);
		data->is_throttled = true;
	}
	k_thread_create(&data->thread, data->stack, K_KERNEL_STACK_SIZEOF(data->stack), serve,
			(void *)dev, NULL, NULL, PRIORITY, 0, K_NO_WAIT);
	k_thread_name_set(&data->thread, dev->name);
	return 0;
}

#define SLCAN_DEFINE(n)                                                                            \
	static const struct slcan_config slcan_config_##n = {                                      \
		.common = CAN_DT_DRIVER_CONFIG_INST_GET(n, 0, MAX_BITRATE),                        \
		.uart = DEVICE_DT_GET(DT_INST_BUS(n)),                                             \
	};                                                                                         \
	static struct slcan_data slcan_data_##n;                                                   \
	CAN_DEVICE_DT_INST_DEFINE(n, slcan_init, NULL, &slcan_data_##n, &slcan_config_##n,         \
				  POST_KERNEL, CONFIG_CAN_INIT_PRIORITY, &slcan_api);

DT_INST_FOREACH_STATUS_OKAY(SLCAN_DEFINE)
