// Control logic beside the gateway core: it limits a speed, and stops at an emergency.
//
// The bus is standard input and output, a frame such as 20A#C409 on each line:
//
//     fieldspan build examples/application/plant.toml -o out
//     cargo rustc -p fieldspan-ffi --features std --crate-type staticlib
//     cc -Iinclude examples/application/limiter.c target/debug/libfieldspan_ffi.a -o limiter
//     ./limiter out/gw.cfg

#include <fieldspan.h>
#include <stdio.h>

enum { PORT = 0, PLC = 1, LIMIT = 1000 };
// Where the `variables` of map.json lie in the output and the input image.
enum { WANTED = 2, SPEED = 0 };

static void run_limiter(struct fieldspan *gateway, uint64_t now)
{
	static bool is_halted;
	// The node whose vendor ID is being read, or 0.
	static uint8_t asked;
	struct fieldspan_emergency report;
	uint32_t abort;

	while (fieldspan_take_emergency(gateway, &report)) {
		struct fieldspan_entry vendor = {PORT, report.node, 0x1018, 1};

		is_halted = report.code != 0;
		if (is_halted && fieldspan_request_read(gateway, &vendor) == 0) {
			asked = report.node;
		}
	}
	if (asked && fieldspan_confirmation(gateway, &abort)) {
		uint32_t vendor = 0;

		fieldspan_take_data(gateway, (uint8_t *)&vendor, sizeof(vendor));
		if (abort == 0) {
			printf("halted by node %u of vendor %u\n", asked, (unsigned int)vendor);
		} else {
			printf("halted by node %u\n", asked);
		}
		asked = 0;
	}

	struct fieldspan_node plc;
	uint16_t speed = 0;

	fieldspan_get_node(gateway, PORT, PLC, &plc);
	if (!is_halted && plc.is_good) {
		fieldspan_read_outputs(gateway, PORT, WANTED, (uint8_t *)&speed, sizeof(speed));
	}
	speed = speed < LIMIT ? speed : LIMIT;
	fieldspan_write_inputs(gateway, now, PORT, SPEED, (uint8_t *)&speed, sizeof(speed));
}

static bool send_can(void *context, size_t port, const struct fieldspan_can_frame *frame)
{
	printf("%03X#", (unsigned int)frame->id);
	for (int n = 0; n < frame->len; n++) {
		printf("%02X", frame->data[n]);
	}
	printf("\n");
	return true;
}

static bool receive_can(struct fieldspan_can_frame *frame)
{
	char data[17] = "";
	unsigned int id;

	if (scanf("%x#%16[0-9A-Fa-f]", &id, data) < 1) {
		return false;
	}
	*frame = (struct fieldspan_can_frame){.id = id};
	while (sscanf(data + 2 * frame->len, "%2hhx", &frame->data[frame->len]) == 1) {
		frame->len++;
	}
	return true;
}

int main(int argc, char **argv)
{
	static uint8_t configuration[16384];
	char reason[120] = "give the path of gw.cfg";
	struct fieldspan *gateway = fieldspan_init(&(struct fieldspan_callbacks){.send_can = send_can});
	FILE *file = argc == 2 ? fopen(argv[1], "rb") : NULL;
	size_t len = file ? fread(configuration, 1, sizeof(configuration), file) : 0;
	struct fieldspan_can_frame frame;

	if (!file || !fieldspan_load(gateway, configuration, len, reason, sizeof(reason))) {
		fprintf(stderr, "%s\n", reason);
		return 1;
	}
	fieldspan_start(gateway, 0);
	for (uint64_t now = 1000; receive_can(&frame); now += 1000) {
		fieldspan_receive_can(gateway, now, PORT, &frame);
		fieldspan_poll(gateway, now);
		run_limiter(gateway, now);
		fieldspan_poll(gateway, now);
	}
	return 0;
}
