//! A JSON Schema of the plant file, for editors. The reader has the last word: it also checks what
//! depends on other keys and on the device files.

use serde_json::{Map, Value, json};

use super::literal::TYPE_NAMES;

/// A key, what it takes, and what it means.
type Key = (&'static str, Value, &'static str);

fn table(required: &[&str], keys: Vec<Key>) -> Value {
    let describe = |(name, mut value, meaning): Key| {
        value["description"] = meaning.into();
        (name.to_owned(), value)
    };
    let properties: Map<_, _> = keys.into_iter().map(describe).collect();
    json!({ "type": "object", "properties": properties, "required": required, "additionalProperties": false })
}

fn by_name(each: Value) -> Value {
    json!({ "type": "object", "additionalProperties": each })
}

fn of(kind: &str) -> Value {
    json!({ "type": kind })
}

fn flag() -> Value {
    of("boolean")
}

fn text() -> Value {
    of("string")
}

fn whole(least: u32, most: u32) -> Value {
    json!({ "type": "integer", "minimum": least, "maximum": most })
}

fn time() -> Value {
    json!({ "type": "string", "pattern": r"^\s*[0-9]+(\.[0-9]*)?\s*[uUµμmM]?[sS]\s*$" })
}

/// Editors offer the words, and accept them in any letter case.
fn word(words: &[&str]) -> Value {
    let letter = |it: char| match it.is_alphabetic() {
        true => format!("[{it}{}]", it.to_ascii_uppercase()),
        false => it.to_string(),
    };
    let patterns: Vec<String> = words
        .iter()
        .map(|it| it.chars().map(letter).collect())
        .collect();
    let pattern = format!(r"^\s*({})\s*$", patterns.join("|"));
    either(
        json!({ "enum": words }),
        json!({ "type": "string", "pattern": pattern }),
    )
}

fn either(one: Value, other: Value) -> Value {
    json!({ "anyOf": [one, other] })
}

fn one_or_more(each: Value) -> Value {
    either(each.clone(), json!({ "type": "array", "items": each }))
}

fn literal() -> Value {
    json!({ "type": ["number", "boolean", "string"] })
}

#[rustfmt::skip]
pub fn schema() -> Value {
    let mut schema = table(&["format", "networks"], vec![
        ("format", json!({ "const": 1 }), "The version of this format"),
        ("networks", by_name(network()), "The networks, by name"),
        ("gateways", by_name(gateway()), "The gateways, by name"),
        ("devices", by_name(device()), "The devices, by name"),
        ("links", one_or_more(link()), "Which signal goes where"),
    ]);
    schema["$schema"] = "http://json-schema.org/draft-07/schema#".into();
    schema["title"] = "Fieldspan plant file".into();
    schema
}

#[rustfmt::skip]
fn network() -> Value {
    let flying = table(&[], vec![
        ("timeout", time(), "How long to wait for an active manager"),
        ("delay", time(), "The wait before a negotiation"),
        ("priority_slot", time(), "The wait for each step of priority"),
        ("node_slot", time(), "The wait for each node ID"),
    ]);
    table(&["id", "protocol"], vec![
        ("id", whole(1, 127), "The network's number in remote addresses"),
        ("protocol", word(&["powerlink", "canopen", "canopen-fd"]), "What it speaks"),
        ("cycle", time(), "The POWERLINK cycle, or the SYNC period on CAN"),
        ("jitter", time(), "POWERLINK: how late an SoC may be"),
        ("refresh", time(), "CAN: the event timer of event-driven PDOs"),
        ("interval", time(), "CAN: the least time between two changes of a source, for loads and latencies"),
        ("flying", flying, "CAN: the times of flying managers"),
        ("bitrate", whole(10_000, 1_000_000), "CAN, in bit/s"),
        ("data_bitrate", whole(10_000, 10_000_000), "CANopen FD, in bit/s"),
    ])
}

#[rustfmt::skip]
fn routing() -> Vec<Key> {
    let filter = table(&["action"], vec![
        ("action", word(&["pass", "block"]), "What becomes of a matching error"),
        ("network", text(), "The network that it comes from"),
        ("node", whole(1, 240), "The node that it comes from"),
        ("codes", one_or_more(whole(0, 0xFFFF)), "One error code, or the lowest and the highest"),
    ]);
    let errors = table(&[], vec![
        ("interval", time(), "The least time between two errors"),
        ("filters", one_or_more(filter), "The first that matches decides"),
    ]);
    vec![
        ("remote", word(&["none", "read", "write"]), "The routed access that is allowed"),
        ("remote_timeout", time(), "How long a routed request waits for each answer"),
        ("errors", either(flag(), errors), "Whether the other networks' errors are forwarded here"),
    ]
}

#[rustfmt::skip]
fn polling() -> Vec<Key> {
    vec![
        ("polling", word(&["cyclic", "multiplexed", "async-only"]), "POWERLINK: when the node gets a PReq"),
        ("pres_timeout", time(), "POWERLINK: how long the MN waits for the PRes"),
    ]
}

#[rustfmt::skip]
fn gateway() -> Value {
    let bridge = table(&["networks"], vec![
        ("networks", one_or_more(text()), "The networks to join"),
        ("reset", flag(), "Reset the communication of all nodes at power-up"),
        ("scan", flag(), "Send each side only the PDOs that it receives"),
        ("data_types", flag(), "Store the types from the device files"),
        ("second_sdo", flag(), "Give FD clients the second SDO server of classic devices"),
        ("client_hold", time(), "How long a classic client keeps an SDO channel"),
        ("timeout", time(), "How long a transfer waits for an answer"),
        ("bulk_pause", time(), "The pause between the segments of a bulk transfer"),
    ]);
    table(&["ports"], [vec![
        ("ports", by_name(port()), "Its ports, by the name of their network"),
        ("bridge", either(one_or_more(text()), bridge), "CAN networks to join into one"),
    ], routing()].concat())
}

#[rustfmt::skip]
fn port() -> Value {
    table(&["node"], [vec![
        ("node", whole(1, 240), "The port's node ID"),
        ("manager", flag(), "It boots, starts and supervises the network"),
        ("mandatory", flag(), "The network's manager needs it"),
        ("heartbeat", either(time(), word(&["off"])), "CAN: its heartbeat"),
        ("follow", text(), "Its network runs only while this other one does"),
        ("configure", flag(), "Whether its network may change the gateway's configuration and firmware"),
        ("priority", whole(0, 2), "Makes it a flying manager; 0 is the highest"),
        ("start", word(&["each", "broadcast", "none"]), "How it starts the nodes"),
        ("self_start", flag(), "Whether it starts itself"),
        ("on_mandatory_loss", word(&["reset-node", "reset-all", "stop-all"]), "What it does when a mandatory node is lost"),
        ("boot_time", time(), "How long it waits for mandatory nodes"),
        ("nmt_inhibit", time(), "The least time between two NMT commands"),
        ("cdc", text(), "MN: an openCONFIGURATOR file with its whole configuration"),
        ("multiplex", whole(2, 255), "MN: the cycles of a multiplexed round"),
        ("mtu", whole(300, 1500), "MN: the longest asynchronous frame"),
        ("asnd_timeout", time(), "MN: how long it waits for an invited frame"),
        ("loss_limit", whole(1, 100), "MN: the losses in a row that give a node up"),
        ("sync", one_or_more(text()), "POWERLINK: the CAN networks whose SYNC follows the SoC"),
        ("sync_offset", time(), "From the SoC to that SYNC"),
        ("time_to", one_or_more(text()), "POWERLINK: the CAN networks that get its time"),
        ("time_period", time(), "How often they get it"),
        ("time_from", text(), "MN: the CAN network whose TIME sets its clock"),
    ], routing(), polling()].concat())
}

#[rustfmt::skip]
fn device() -> Value {
    let parts = ["device_type", "vendor", "product", "revision", "serial"];
    let identity = table(&[], parts.map(|it| (it, whole(0, u32::MAX), "0 accepts any")).into());
    let program = table(&["version"], vec![
        ("version", whole(1, u32::MAX), "What 1F56h:01 must hold"),
        ("image", text(), "A file to download if it does not"),
        ("update", flag(), "Whether the manager updates it"),
    ]);
    table(&["network", "node"], [vec![
        ("network", text(), "The name of its network"),
        ("node", whole(1, 240), "Its node ID"),
        ("file", text(), "Its EDS, DCF, XDD or XDC, relative to the plant file"),
        ("mandatory", flag(), "The network does not start without it"),
        ("heartbeat", either(time(), word(&["off"])), "CAN: its heartbeat"),
        ("set", by_name(literal()), "Entries to write at boot, by address or name"),
        ("boot", flag(), "Whether its manager checks and configures it"),
        ("identity", either(flag(), identity), "What its manager expects it to be"),
        ("guarding", time(), "Node guarding in place of a heartbeat"),
        ("keep_alive", flag(), "Do not reset it if it is found Operational"),
        ("reset", word(&["node", "communication", "none"]), "The NMT reset that it gets when its manager has lost it"),
        ("restore", word(&["all", "communication", "application"]), "The defaults to restore before configuring"),
        ("configure", word(&["if-changed", "always"]), "When it is configured"),
        ("store", flag(), "It saves its configuration"),
        ("program", program, "The program that it must run"),
    ], polling()].concat())
}

#[rustfmt::skip]
fn link() -> Value {
    let number = || json!({ "type": ["number", "string"] });
    table(&["from", "to"], vec![
        ("from", text(), "The source, such as drive.6041:00, drive.Statusword.3 or io.6000:01-04"),
        ("to", one_or_more(text()), "One target or several, such as plc.status"),
        ("on_loss", literal(), "What the target becomes when the source is lost: a value or \"hold\""),
        ("type", word(&TYPE_NAMES.map(|(name, _)| name)), "The type of the ends that no file gives one"),
        ("scale", number(), "The target is the source times this, plus the offset"),
        ("offset", number(), "Added after the scale"),
        ("trigger", word(&["any", "all", "sync"]), "When a gateway sends the PDO to a target on CAN"),
        ("transmission", either(whole(0, 255), word(&["event", "sync"])), "When its PDOs are sent: on change, or after this many SYNCs"),
        ("inhibit", time(), "The least time between two of its PDOs"),
        ("priority", word(&["high", "normal", "low"]), "The rank of its CAN-IDs"),
        ("deadline", time(), "The plant is refused if the worst-case latency is longer"),
    ])
}

#[cfg(test)]
pub(super) mod tests {
    use std::cell::RefCell;
    use std::collections::BTreeSet;

    use serde_json::Value;

    type KeySets = BTreeSet<BTreeSet<String>>;

    thread_local! {
        /// The keys that the reader has allowed in each table.
        pub static ALLOWED: RefCell<KeySets> = RefCell::default();
    }

    fn collect(value: &Value, sets: &mut KeySets) {
        if let Some(properties) = value.get("properties").and_then(Value::as_object) {
            sets.insert(properties.keys().cloned().collect());
        }
        let members = value.as_object().into_iter().flat_map(|it| it.values());
        let children = members.chain(value.as_array().into_iter().flatten());
        children.for_each(|it| collect(it, sets));
    }

    #[test]
    fn the_schema_has_the_tables_and_keys_of_the_reader() {
        let every_table = "format = 1
            networks.a = { id = 1, protocol = 'canopen', bitrate = 500_000, flying = {} }
            networks.b = { id = 2, protocol = 'canopen', bitrate = 500_000 }
            devices.d = { network = 'a', node = 2, identity = {}, program.version = 1 }
            links = [{ from = 'd.x', to = 'g.x' }]
            [gateways.g]
            ports = { a = { node = 1, manager = true }, b.node = 1 }
            bridge.networks = ['a', 'b']
            errors.filters = [{ action = 'pass' }]";
        crate::Plant::parse("test", every_table, |_| Ok(Vec::new())).unwrap();
        let (allowed, mut described) = (ALLOWED.take(), KeySets::new());
        collect(&super::schema(), &mut described);
        let odd: Vec<_> = allowed.symmetric_difference(&described).collect();
        assert!(odd.is_empty(), "{odd:?}");
    }
}
