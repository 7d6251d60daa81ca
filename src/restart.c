#include "restart.h"

#include "background.h"
#include "flash.h"

#include <zephyr/dfu/mcuboot.h>
#include <zephyr/logging/log.h>
#include <zephyr/logging/log_ctrl.h>
#include <zephyr/sys/reboot.h>

LOG_MODULE_DECLARE(fieldspan, CONFIG_FIELDSPAN_LOG_LEVEL);

BUILD_ASSERT(!IS_ENABLED(CONFIG_MCUBOOT_BOOTLOADER_MODE_SWAP_USING_OFFSET),
	     "An update is written at the start of the second slot: choose swap using move");

static bool wants_new_firmware;
static bool is_on_trial;

static void reboot(struct k_work *work)
{
	if (IS_ENABLED(CONFIG_FIELDSPAN_UPDATE) && wants_new_firmware) {
		int error = fieldspan_flash_erase_trailer();

		error = error != 0 ? error : boot_request_upgrade(BOOT_UPGRADE_TEST);
		if (error != 0) {
			LOG_ERR("the new firmware cannot be handed to MCUboot (error %d)", error);
			return;
		}
		LOG_INF("the new firmware is marked for a trial");
	}
	LOG_INF("restarting");
	LOG_PANIC();
	sys_reboot(SYS_REBOOT_COLD);
}

static K_WORK_DEFINE(reboot_work, reboot);

void fieldspan_restart(void *context, bool has_new_firmware)
{
	wants_new_firmware = has_new_firmware;
	fieldspan_background_submit(&reboot_work);
}

bool fieldspan_is_on_trial(void)
{
	return is_on_trial;
}

#ifdef CONFIG_FIELDSPAN_UPDATE

static void confirm(struct k_work *work)
{
	const int error = boot_write_img_confirmed();

	is_on_trial = error != 0;
	if (is_on_trial) {
		LOG_ERR("the new firmware cannot be confirmed (error %d)", error);
	} else {
		LOG_INF("the new firmware is confirmed");
	}
}

static K_WORK_DELAYABLE_DEFINE(confirm_work, confirm);

void fieldspan_judge_firmware(bool is_healthy)
{
	is_on_trial = !boot_is_img_confirmed();
	if (is_on_trial && is_healthy) {
		fieldspan_background_schedule(&confirm_work, K_SECONDS(CONFIG_FIELDSPAN_TRIAL_SECONDS));
	} else if (is_on_trial) {
		LOG_ERR("the new firmware cannot run the configuration: going back to the old one");
		fieldspan_restart(NULL, false);
	}
}

#else

void fieldspan_judge_firmware(bool is_healthy)
{
}

#endif
