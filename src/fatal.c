/* What happens when the firmware itself fails. */

#include <zephyr/kernel.h>

FUNC_NORETURN void fieldspan_panic(const char *file, size_t len, uint32_t line)
{
	printk("Rust panic at %.*s:%u\n", (int)len, file, line);
	k_panic();
	CODE_UNREACHABLE;
}
