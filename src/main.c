/* Start-up. */

#include "built_in.h"
#include "background.h"
#include "cycle.h"
#include "fatal.h"
#include "flash.h"
#include "ports.h"
#include "restart.h"
#include "supervision.h"

#include <zephyr/drivers/hwinfo.h>
#include <zephyr/logging/log.h>

LOG_MODULE_REGISTER(fieldspan, CONFIG_FIELDSPAN_LOG_LEVEL);

static const struct fieldspan_callbacks callbacks = {
	IF_ENABLED(CONFIG_FIELDSPAN_CAN, (.send_can = fieldspan_can_send,))
	IF_ENABLED(CONFIG_FIELDSPAN_ETHERNET, (.send_ethernet = fieldspan_ethernet_send,))
	IF_ENABLED(CONFIG_FIELDSPAN_STORAGE, (.flash = fieldspan_flash_request,))
	IF_ENABLED(CONFIG_FIELDSPAN_STORAGE, (.bank_address = fieldspan_flash_address,))
	IF_ENABLED(CONFIG_FIELDSPAN_IP, (.send_waiting = fieldspan_ip_send_waiting,))
	IF_ENABLED(CONFIG_FIELDSPAN_IP, (.send_datagram = fieldspan_ip_send_datagram,))
	.notify = fieldspan_log_event,
	.restart = fieldspan_restart,
};

/* FNV-1a, because the unique part of a chip's ID may lie anywhere in it. */
static uint32_t serial_number(void)
{
	uint8_t id[16];
	const ssize_t len = IS_ENABLED(CONFIG_HWINFO) ? hwinfo_get_device_id(id, sizeof(id)) : 0;
	uint32_t hash = 2166136261;

	if (CONFIG_FIELDSPAN_SERIAL_NUMBER != 0 || len <= 0) {
		return CONFIG_FIELDSPAN_SERIAL_NUMBER;
	}
	for (ssize_t i = 0; i < len; i++) {
		hash = (hash ^ id[i]) * 16777619;
	}
	return hash;
}

static bool load(struct fieldspan *gateway)
{
	size_t len;
	const uint8_t *built_in = fieldspan_built_in(&len);
	char reason[160];

	if (IS_ENABLED(CONFIG_FIELDSPAN_STORAGE)
		    ? fieldspan_boot(gateway, built_in, len, &fieldspan_board, reason, sizeof(reason))
		    : fieldspan_load_in_place(gateway, built_in, len, reason, sizeof(reason))) {
		return true;
	}
	if (len == 0) {
		LOG_ERR("there is no configuration: build with CONFIG_FIELDSPAN_PLANT");
	} else {
		LOG_ERR("the configuration is refused: %s", reason);
	}
	return false;
}

static void power_on(struct fieldspan *gateway, uint64_t now, void *is_healthy)
{
	if (!load(gateway) || !fieldspan_ports_open(gateway)) {
		return;
	}
	fieldspan_set_identity(gateway, CONFIG_FIELDSPAN_VENDOR_ID, CONFIG_FIELDSPAN_PRODUCT_CODE,
			       CONFIG_FIELDSPAN_REVISION, serial_number());
	fieldspan_start(gateway, fieldspan_now());
	*(bool *)is_healthy = !fieldspan_is_in_safe_mode(gateway);
}

void fieldspan_main(void)
{
	bool is_healthy = false;

	fieldspan_recall_failure();
	fieldspan_background_start();
	fieldspan_cycle_start(fieldspan_init(&callbacks));
	fieldspan_call(power_on, &is_healthy);
	fieldspan_judge_firmware(is_healthy);
	fieldspan_supervision_start();
}
