//! The text of the generated plants, and of the imaginary I/O module that they use.

use fieldspan_od::table::Shape;
use fieldspan_od::{Address, DataType};
use fieldspan_plant::device::{AccessType, DeviceFile, Entry, Object, Value};

pub const MODULE: &str = "module.eds";
/// The module's arrays: index, name, type and length.
const INPUTS: [(u16, &str, DataType, u8); 2] = [
    (0x6000, "Digital inputs", DataType::UNSIGNED8, 4),
    (0x6402, "Analog inputs", DataType::INTEGER32, 10),
];
const OUTPUTS: [(u16, &str, DataType, u8); 2] = [
    (0x6200, "Digital outputs", DataType::UNSIGNED8, 4),
    (0x6412, "Analog outputs", DataType::INTEGER32, 6),
];

fn link(from: &str, to: &str, more: &str) -> String {
    format!("[[links]]\nfrom = \"{from}\"\nto = {to}\n{more}")
}

fn device(name: &str, network: &str, node: u32) -> String {
    format!(
        "[devices.{name}]\nnetwork = \"{network}\"\nnode = {node}\nfile = \"{MODULE}\"\nstore = true\n"
    )
}

/// A coal conveyor of the size of the one in Bremen's harbour power plant: 11 controllers on one bus, each
/// with four I/O modules, and 280 network variables between them. Two can be the manager.
pub fn coal_conveyor(lines: u32) -> String {
    const CONTROLLERS: u32 = 11;
    let mut text = "format = 1\n".to_owned();
    for line in 1..=lines {
        let bus = format!("line{line}");
        text += &format!(
            "[networks.{bus}]\nid = {line}\nprotocol = \"canopen\"\nbitrate = 1_000_000\nrefresh = \"500ms\"\n"
        );
        let belt = |number: u32| {
            format!(
                "belt{}",
                (line - 1) * CONTROLLERS + number % CONTROLLERS + 1
            )
        };
        for number in 0..CONTROLLERS {
            let (name, node) = (belt(number), number + 1);
            let role = if number < 2 {
                ", manager = true, priority = 0"
            } else {
                ""
            };
            text += &format!("[gateways.{name}]\nports.{bus} = {{ node = {node}{role} }}\n");
            for slot in 1..=4 {
                let module = format!("{name}_io{slot}");
                text += &device(&module, &bus, 20 + 4 * number + slot);
                for (arrays, is_input) in [(INPUTS, true), (OUTPUTS, false)] {
                    for (index, sub) in arrays
                        .iter()
                        .flat_map(|it| (1..=it.3).map(|sub| (it.0, sub)))
                    {
                        let entry = format!("{module}.{index:04X}:{sub:02X}");
                        let variable = format!("{name}.io{slot}_{index:04X}_{sub}");
                        let (from, to) = if is_input {
                            (entry, variable)
                        } else {
                            (variable, entry)
                        };
                        text += &link(&from, &format!("\"{to}\""), "");
                    }
                }
            }
        }
        // Each belt tells the next how it runs. The first of these values also goes to the belt before.
        for variable in 0..280 {
            let (number, value) = (variable % CONTROLLERS, variable / CONTROLLERS);
            let mut targets = vec![format!("{}.upstream{value}", belt(number + 1))];
            if value == 0 {
                targets.push(format!("{}.downstream", belt(number + CONTROLLERS - 1)));
            }
            text += &link(
                &format!("{}.state{value}", belt(number)),
                &format!("{targets:?}"),
                "type = \"u16\"\n",
            );
        }
    }
    text
}

/// A PLC on POWERLINK with some halls. Each has a gateway to a CANopen FD bus, a second one from there to a
/// classic bus, and on each bus modules that exchange a byte each way with the PLC.
pub fn factory(halls: u32, modules: u32) -> String {
    let mut text =
        "format = 1\n[networks.backbone]\nid = 1\nprotocol = \"powerlink\"\ncycle = \"20ms\"\n"
            .to_owned();
    text += "[devices.plc]\nnetwork = \"backbone\"\nnode = 240\n";
    for hall in 1..=halls {
        let (outer, inner) = (format!("hall{hall}"), format!("cell{hall}"));
        for (bus, id, protocol, upstream, node) in [
            (
                &outer,
                2 * hall,
                "\"canopen-fd\"\ndata_bitrate = 4_000_000",
                "backbone",
                hall,
            ),
            (&inner, 2 * hall + 1, "\"canopen\"", &outer, 126),
        ] {
            text += &format!(
                "[networks.{bus}]\nid = {id}\nprotocol = {protocol}\nbitrate = 1_000_000\n"
            );
            text += &format!(
                "[gateways.to_{bus}]\nports.{upstream} = {{ node = {node} }}\nports.{bus} = {{ node = 127, manager = true }}\n"
            );
            for node in 1..=modules {
                let name = format!("{bus}_io{node}");
                text += &device(&name, bus, node);
                text += &link(
                    &format!("{name}.6000:01"),
                    &format!("\"plc.{name}_in\""),
                    "",
                );
                text += &link(
                    &format!("plc.{name}_out"),
                    &format!("\"{name}.6200:01\""),
                    "",
                );
            }
        }
    }
    text
}

/// The EDS of a module with six free PDOs each way, which can store its configuration.
pub fn module() -> String {
    let is_used = |Address { index, sub }| match index {
        0x1000 | 0x1001 | 0x1005 | 0x1014 | 0x1017 | 0x1018 => true,
        0x1016 => sub <= 8,
        0x1400..0x1C00 => index % 0x200 < 6 && sub <= 8,
        _ => false,
    };
    let mut file = DeviceFile::from_tables(&[fieldspan_canopen::OBJECTS], 1, is_used);
    file.info.vendor_name = "Example".into();
    file.info.product_name = "Universal I/O module".into();
    file.info.granularity = Some(8);
    file.info.boot_up_slave = true;
    file.info.bit_rates = [250_000, 500_000, 1_000_000].into();
    file.info.dummies = (2..=7).map(DataType).collect();
    let parameters = [
        (0x1010, "Store parameters", DataType::UNSIGNED32, 1),
        (0x1020, "Verify configuration", DataType::UNSIGNED32, 2),
    ];
    for (arrays, access) in [
        (parameters, AccessType::Rw),
        (INPUTS, AccessType::Ro),
        (OUTPUTS, AccessType::Rww),
    ] {
        for (index, name, data_type, length) in arrays {
            let mut object = Object::new(index, name, Shape::Array);
            object.insert(Entry::count(index, "Highest sub-index", length));
            for sub in 1..=length {
                let mut entry = Entry::new(
                    Address::new(index, sub),
                    format!("{name} {sub}"),
                    data_type,
                    access,
                );
                entry.default = Some(Value::Number(0));
                if index >= 0x6000 {
                    entry.mappable = access.direction();
                }
                object.insert(entry);
            }
            file.objects.insert(index, object);
        }
    }
    // The device type of a CiA 401 module with digital and analog inputs and outputs.
    _ = file.set_default(Address::new(0x1000, 0), Value::Number(0x000F_0191));
    file.to_eds(MODULE)
}
