#include "fatal.h"

#include <string.h>
#include <zephyr/drivers/hwinfo.h>
#include <zephyr/kernel.h>
#include <zephyr/logging/log.h>
#include <zephyr/logging/log_ctrl.h>
#include <zephyr/sys/reboot.h>

LOG_MODULE_DECLARE(fieldspan, CONFIG_FIELDSPAN_LOG_LEVEL);

#define IS_FRESH 0x4C494146
/* The end of a path says the most. */
#define LONGEST_PATH 48

/* RAM outlasts a reset, and flash cannot be trusted to work at this point. */
static __noinit struct {
	uint32_t mark;
	char text[76];
} note;
static const char *last_failure;

void fieldspan_recall_failure(void)
{
	uint32_t cause = 0;

	if (IS_ENABLED(CONFIG_HWINFO) && hwinfo_get_reset_cause(&cause) == 0) {
		(void)hwinfo_clear_reset_cause();
	}
	if (note.mark == IS_FRESH) {
		note.text[sizeof(note.text) - 1] = '\0';
		last_failure = note.text;
	} else if (cause & RESET_WATCHDOG) {
		last_failure = "the hardware watchdog expired";
	}
	note.mark = 0;
	if (last_failure != NULL) {
		LOG_ERR("the last run failed: %s", last_failure);
	}
}

const char *fieldspan_last_failure(void)
{
	return last_failure;
}

void fieldspan_fail(const char *format, ...)
{
	va_list arguments;

	(void)irq_lock();
	va_start(arguments, format);
	vsnprintk(note.text, sizeof(note.text), format, arguments);
	va_end(arguments);
	note.mark = IS_FRESH;
	LOG_PANIC();
	LOG_ERR("resetting: %s", note.text);
	sys_reboot(SYS_REBOOT_COLD);
}

/* rust/firmware's panic handler calls this. */
FUNC_NORETURN void fieldspan_panic(const char *file, size_t len, uint32_t line)
{
	const size_t shown = MIN(len, LONGEST_PATH);

	fieldspan_fail("Rust panic at %.*s:%u", (int)shown, file + len - shown, line);
}

void k_sys_fatal_error_handler(unsigned int reason, const struct arch_esf *registers)
{
	uint32_t address = 0;

	IF_ENABLED(CONFIG_ARM, (address = registers == NULL ? 0 : registers->basic.pc;))
	fieldspan_fail("Zephyr's fatal error %u at address %08x", reason, address);
}
