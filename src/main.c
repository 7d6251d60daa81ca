/* Start-up. */

#include "built_in.h"
#include "chores.h"
#include "cycle.h"
#include "ports.h"

#include <zephyr/logging/log.h>

LOG_MODULE_REGISTER(fieldspan, CONFIG_FIELDSPAN_LOG_LEVEL);

static const struct fieldspan_callbacks callbacks = {
	IF_ENABLED(CONFIG_FIELDSPAN_CAN, (.send_can = fieldspan_can_send,))
	IF_ENABLED(CONFIG_FIELDSPAN_ETHERNET, (.send_ethernet = fieldspan_ethernet_send,))
	.notify = fieldspan_log_event,
};

static void power_on(struct fieldspan *gateway, uint64_t now, void *unused)
{
	size_t len;
	const uint8_t *configuration = fieldspan_built_in(&len);
	char reason[160];

	if (len == 0) {
		LOG_ERR("there is no configuration: build with CONFIG_FIELDSPAN_PLANT");
	} else if (!fieldspan_load(gateway, configuration, len, reason, sizeof(reason))) {
		LOG_ERR("the configuration is refused: %s", reason);
	} else if (fieldspan_ports_open(gateway)) {
		fieldspan_start(gateway, fieldspan_now());
	}
}

void fieldspan_main(void)
{
	fieldspan_chores_start();
	fieldspan_cycle_start(fieldspan_init(&callbacks));
	fieldspan_call(power_on, NULL);
}
