#include "panel.h"

#include <zephyr/drivers/gpio.h>

/* For a pull-up to charge its line. */
#define SETTLING_US 20

struct panel {
	struct gpio_dt_spec run_led;
	struct gpio_dt_spec error_led;
	const struct gpio_dt_spec *switches;
	size_t switch_count;
};

#define SWITCHES(node)                                                                             \
	.switches = (const struct gpio_dt_spec[]){DT_FOREACH_PROP_ELEM_SEP(                        \
		node, node_id_gpios, GPIO_DT_SPEC_GET_BY_IDX, (,))},                               \
	.switch_count = DT_PROP_LEN(node, node_id_gpios),
#define PANEL_OF(node)                                                                             \
	{.run_led = GPIO_DT_SPEC_GET_OR(node, run_led_gpios, {0}),                                 \
	 .error_led = GPIO_DT_SPEC_GET_OR(node, error_led_gpios, {0}),                             \
	 IF_ENABLED(DT_NODE_HAS_PROP(node, node_id_gpios), (SWITCHES(node)))},
#define PANEL(n, kind) PANEL_OF(FIELDSPAN_CONNECTOR(kind, n))

static const struct panel panels[] = {
	LISTIFY(CONFIG_FIELDSPAN_CAN_PORTS, PANEL, (), can)
	LISTIFY(CONFIG_FIELDSPAN_ETHERNET_PORTS, PANEL, (), ethernet)
};

static const struct panel *panel_of(const struct fieldspan_open_port *port)
{
	const bool is_ethernet = port->settings.protocol == FIELDSPAN_PROTOCOL_POWERLINK;

	return &panels[port->connector + (is_ethernet ? CONFIG_FIELDSPAN_CAN_PORTS : 0)];
}

static bool set_up(const struct gpio_dt_spec *pin, gpio_flags_t flags)
{
	return gpio_is_ready_dt(pin) && gpio_pin_configure_dt(pin, flags) == 0;
}

uint8_t fieldspan_panel_open(const struct fieldspan_open_port *port)
{
	const struct panel *panel = panel_of(port);
	uint8_t node = 0;

	set_up(&panel->run_led, GPIO_OUTPUT_INACTIVE);
	set_up(&panel->error_led, GPIO_OUTPUT_INACTIVE);
	for (size_t bit = 0; bit < panel->switch_count; bit++) {
		const bool is_ready = set_up(&panel->switches[bit], GPIO_INPUT);

		k_busy_wait(SETTLING_US);

		const int level = is_ready ? gpio_pin_get_dt(&panel->switches[bit]) : -ENODEV;

		/* Part of a number would be another node's ID. */
		if (level < 0) {
			return 0;
		}
		node |= level << bit;
	}
	return node;
}

void fieldspan_panel_show(const struct fieldspan_open_port *port, uint8_t leds)
{
	const struct panel *panel = panel_of(port);

	if (gpio_is_ready_dt(&panel->run_led)) {
		gpio_pin_set_dt(&panel->run_led, leds & FIELDSPAN_LED_STATUS);
	}
	if (gpio_is_ready_dt(&panel->error_led)) {
		gpio_pin_set_dt(&panel->error_led, leds & FIELDSPAN_LED_ERROR);
	}
}
