#include "flash.h"

#include "background.h"
#include "cycle.h"
#include "restart.h"

#include <string.h>
#include <zephyr/drivers/flash.h>
#include <zephyr/drivers/flash/flash_simulator.h>
#include <zephyr/storage/flash_map.h>

#define ABSENT -1
#define PARTITION(label)                                                                           \
	COND_CODE_1(FIXED_PARTITION_EXISTS(label), (FIXED_PARTITION_ID(label)), (ABSENT))
#define SLOT(label) (IS_ENABLED(CONFIG_FIELDSPAN_UPDATE) ? PARTITION(label) : ABSENT)
/* Only the flash that the code runs from is known to be memory. */
#define IS_IN_CODE_FLASH(label)                                                                    \
	DT_SAME_NODE(DT_GPARENT(DT_NODELABEL(label)), DT_CHOSEN(zephyr_flash))

static const int8_t partitions[] = {
	[FIELDSPAN_AREA_BANK_A] = PARTITION(fieldspan_bank_a),
	[FIELDSPAN_AREA_BANK_B] = PARTITION(fieldspan_bank_b),
	[FIELDSPAN_AREA_PROGRAMS] = PARTITION(fieldspan_programs),
	[FIELDSPAN_AREA_UPDATE] = SLOT(slot1_partition),
	[FIELDSPAN_AREA_RUNNING] = SLOT(slot0_partition),
};

/* There is one request at a time, so these pass between the two queues without a lock. */
static struct fieldspan_flash_request pending;
static uint8_t chunk[FIELDSPAN_FLASH_CHUNK] __aligned(8);
static bool has_worked;

/* Opening is a look-up in a constant table, and closing does nothing. */
static const struct flash_area *find(fieldspan_area area)
{
	const struct flash_area *partition;

	return partitions[area] != ABSENT && flash_area_open(partitions[area], &partition) == 0
		       ? partition
		       : NULL;
}

static uint32_t largest_sector(const struct flash_area *partition)
{
	struct flash_pages_info page;
	uint32_t largest = 0;

	for (size_t offset = 0; offset < partition->fa_size; offset += page.size) {
		if (flash_get_page_info_by_offs(flash_area_get_device(partition),
						partition->fa_off + offset, &page) != 0) {
			return 0;
		}
		largest = MAX(largest, page.size);
	}
	return largest;
}

static bool get_geometry(void *context, fieldspan_area area, struct fieldspan_geometry *out)
{
	const struct flash_area *partition = find(area);

	if (partition == NULL) {
		return false;
	}
	*out = (struct fieldspan_geometry){
		.size = partition->fa_size,
		.sector = largest_sector(partition),
		.block = flash_area_align(partition),
		.erased = flash_area_erased_val(partition),
	};
	/* MCUboot needs one sector to move the image by, and one for its trailer. */
	if (area == FIELDSPAN_AREA_UPDATE) {
		out->size -= MIN(2 * out->sector, out->size);
	}
	return true;
}

static bool read_now(void *context, fieldspan_area area, uint32_t offset, uint8_t *into, size_t len)
{
	const struct flash_area *partition = find(area);

	return partition != NULL && flash_area_read(partition, offset, into, len) == 0;
}

const uint8_t *fieldspan_flash_address(void *context, fieldspan_area bank)
{
	const struct flash_area *partition = find(bank);

	/* With room for a copy, the cycle never has to wait for a bank that is being erased. */
	if (partition == NULL ||
	    CONFIG_FIELDSPAN_DOMAIN_BYTES >= CONFIG_FIELDSPAN_CONFIGURATION_BYTES) {
		return NULL;
	}
#ifdef CONFIG_FLASH_SIMULATOR
	size_t size;

	return (uint8_t *)flash_simulator_get_memory(partition->fa_dev, &size) + partition->fa_off;
#elif IS_IN_CODE_FLASH(fieldspan_bank_a) && IS_IN_CODE_FLASH(fieldspan_bank_b)
	return (const uint8_t *)DT_REG_ADDR(DT_CHOSEN(zephyr_flash)) + partition->fa_off;
#else
	return NULL;
#endif
}

const struct fieldspan_board fieldspan_board = {
	.connectors = FIELDSPAN_BOARD_PORTS,
	.geometry = get_geometry,
	.read = read_now,
};

static void report(struct fieldspan *gateway, uint64_t now, void *unused)
{
	const size_t len = pending.operation == FIELDSPAN_OPERATION_READ ? pending.len : 0;

	fieldspan_flash_done(gateway, now, has_worked, chunk, len);
}

static struct fieldspan_job report_job = FIELDSPAN_JOB(report);

static int perform(void)
{
	const struct flash_area *partition = find(pending.area);

	/* Until a new firmware is confirmed, the second slot holds the way back. */
	if (partition == NULL || (pending.area == FIELDSPAN_AREA_UPDATE && fieldspan_is_on_trial())) {
		return -EACCES;
	}
	switch (pending.operation) {
	case FIELDSPAN_OPERATION_ERASE:
		return flash_area_flatten(partition, pending.offset, pending.len);
	case FIELDSPAN_OPERATION_READ:
		return flash_area_read(partition, pending.offset, chunk, pending.len);
	default:
		return flash_area_write(partition, pending.offset, chunk, pending.len);
	}
}

static void work_on_flash(struct k_work *work)
{
	has_worked = perform() == 0;
	fieldspan_cycle_submit(&report_job);
}

static K_WORK_DEFINE(flash_work, work_on_flash);

void fieldspan_flash_request(void *context, const struct fieldspan_flash_request *request)
{
	pending = *request;
	if (request->data != NULL) {
		memcpy(chunk, request->data, request->len);
	}
	fieldspan_background_submit(&flash_work);
}

int fieldspan_flash_erase_trailer(void)
{
	const struct flash_area *slot = find(FIELDSPAN_AREA_UPDATE);
	const uint32_t sector = slot == NULL ? 0 : largest_sector(slot);

	return sector == 0 ? -ENODEV : flash_area_flatten(slot, slot->fa_size - sector, sector);
}
