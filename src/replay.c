/* In place of main.c: repeats a recording of fieldspan-bench in QEMU, and counts the instructions of each
 * call into the core. rust/bench/src/recording.rs gives the format, and docs/performance.md the method.
 */

#include <fieldspan.h>
#include <string.h>
#include <zephyr/kernel.h>
#include <zephyr/logging/log.h>
#include <zephyr/sys/byteorder.h>
#include <zephyr/sys/reboot.h>

LOG_MODULE_REGISTER(fieldspan, CONFIG_FIELDSPAN_LOG_LEVEL);

/* Beyond the RAM that stands in for flash. */
#define RECORDING 0x21200000
/* With -icount shift=10 an instruction takes 1024 ns, and the timer ticks every 40. */
#define INSTRUCTIONS(ticks) ((uint32_t)(((uint64_t)(ticks) * 40 + 512) / 1024))

enum kind { END, CONFIGURATION, CAN, ETHERNET, ROUNDS, POLL, SAVE, WRITE, CAN_READY };

struct record {
	uint8_t kind;
	uint8_t port;
	uint32_t len;
	uint32_t now;
	uint8_t bytes[];
};

static volatile struct {
	uint32_t is_running;
	uint32_t countdown;
	uint32_t reload;
} *const timer = (void *)DT_REG_ADDR(DT_NODELABEL(timer0));

static uint32_t frames, total, longest;
/* By port. As in can_port.c, a controller takes one frame at a time. */
static uint8_t in_flight, refused;

static bool count_can(void *context, size_t port, const struct fieldspan_can_frame *frame)
{
	if (in_flight & BIT(port)) {
		refused |= BIT(port);
		return false;
	}
	in_flight |= BIT(port);
	frames++;
	return true;
}

static void count_ethernet(void *context, size_t port, const uint8_t *frame, size_t len)
{
	frames++;
}

static void perform(struct fieldspan *gateway, const struct record *it)
{
	in_flight = 0;

	const uint32_t start = timer->countdown;

	if (it->kind == CAN) {
		fieldspan_receive_can(gateway, it->now, it->port, (const void *)it->bytes);
	} else if (it->kind == ETHERNET) {
		fieldspan_receive_ethernet(gateway, it->now, it->port, it->bytes, it->len);
	} else if (it->kind == POLL) {
		fieldspan_poll(gateway, it->now);
	} else if (it->kind == SAVE) {
		(void)fieldspan_save(gateway, it->port, 0, UINT16_MAX);
	} else if (it->kind == WRITE) {
		(void)fieldspan_write(gateway, it->now, it->port, sys_get_le16(it->bytes), it->bytes[2],
				      sys_get_le32(&it->bytes[4]));
	} else {
		fieldspan_can_ready(gateway, it->now, it->port);
	}

	const uint32_t instructions = INSTRUCTIONS(start - timer->countdown);

	total += instructions;
	longest = MAX(longest, instructions);
}

static void send_the_rest(struct fieldspan *gateway, uint32_t now)
{
	while (refused != 0) {
		const struct record ready = {CAN_READY, find_lsb_set(refused) - 1, .now = now};

		refused &= ~BIT(ready.port);
		perform(gateway, &ready);
	}
}

void fieldspan_main(void)
{
	struct fieldspan *gateway = fieldspan_init(&(struct fieldspan_callbacks){
		.send_can = count_can,
		.send_ethernet = count_ethernet,
	});
	const struct record *it = (const void *)RECORDING;
	char reason[128];

	(void)irq_lock();
	timer->reload = UINT32_MAX;
	timer->is_running = true;
	for (; it->kind != END; it = (const void *)&it->bytes[ROUND_UP(it->len, 4)]) {
		if (it->kind == ROUNDS) {
			total = longest = frames = 0;
		} else if (it->kind != CONFIGURATION) {
			perform(gateway, it);
		} else if (fieldspan_load_in_place(gateway, it->bytes, it->len, reason, sizeof(reason))) {
			fieldspan_start(gateway, 0);
		} else {
			printk("refused: %s\n", reason);
			break;
		}
		send_the_rest(gateway, it->now);
	}
	printk("instructions %u longest %u frames %u\n", total, longest, frames);
	sys_reboot(SYS_REBOOT_COLD);
}
