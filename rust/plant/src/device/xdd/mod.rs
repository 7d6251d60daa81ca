//! XDD and XDC files: the ISO 15745 profiles of POWERLINK and of CANopen (CiA 311).

mod objects;
mod tree;
mod write;
mod xml;

use fieldspan_od::DataType;
use tree::Element;
pub use write::XddFeatures;

use super::diagnostic::{Report, quoted};
use super::literal::{self, Stated};
use super::{Commissioning, DeviceFile, DeviceInfo, DynamicChannel, FileError, Format, Network};

pub(super) fn read(text: &str, report: &mut Report) -> Result<DeviceFile, FileError> {
    let root = tree::parse(text, report)?;
    let is_list = |element: &&Element| element.is("ObjectList") || element.is("CANopenObjectList");
    let list = root.walk().find(is_list).ok_or_else(|| {
        report.error(
            root.line,
            format!(
                "this is no XDD or XDC file: {} holds no ObjectList",
                quoted(&root.name)
            ),
        )
    })?;
    let mut file = DeviceFile {
        format: Format::Xdd,
        network: if list.is("ObjectList") {
            Network::Powerlink
        } else {
            Network::Canopen
        },
        info: device_info(&root, report),
        commissioning: root
            .find("deviceCommissioning")
            .map(|element| commissioning(element, report)),
        objects: objects::read(&root, list, report)?,
        ..DeviceFile::default()
    };
    if file.entries().next().is_none() {
        return Err(report.error(list.line, "the object list describes no entry"));
    }
    if let Some(modules) = root.find("moduleManagement") {
        report.warn(
            modules.line,
            "modules are described in files of their own, whose objects are not added",
        );
    }
    if file.commissioning.is_some() || file.entries().any(|entry| entry.configured.is_some()) {
        file.format = Format::Xdc;
    }
    Ok(file)
}

fn device_info(root: &Element, report: &mut Report) -> DeviceInfo {
    let identity = |name| root.find("DeviceIdentity")?.child(name)?.text();
    let string = |name| identity(name).map_or("", |stated| stated.text).to_owned();
    let groups = root
        .find("NetworkManagement")
        .into_iter()
        .flat_map(|management| &management.children);
    let groups: Vec<_> = groups
        .filter(|group| group.name.ends_with("Features"))
        .collect();
    let feature = |names: &[&str]| {
        names
            .iter()
            .find_map(|name| groups.iter().find_map(|group| group.attribute(name)))
    };
    let flag =
        |name, report: &mut Report| feature(&[name]).is_some_and(|stated| stated.flag(report));
    let is_fixed = feature(&["PDODynamicMapping"]).is_some_and(|stated| !stated.flag(report));
    let named = |name| root.walk().filter(move |element| element.is(name));

    DeviceInfo {
        vendor_name: string("vendorName"),
        vendor_number: identity("vendorID").and_then(|stated| stated.number(report)),
        product_name: string("productName"),
        // The product ID is free text, though often a number.
        product_number: feature(&["NMTProductCode"])
            .or(identity("productID").filter(|id| literal::Integer::parse(id.text).is_some()))
            .and_then(|stated| stated.number(report)),
        revision_number: feature(&["NMTRevisionNo"]).and_then(|stated| stated.number(report)),
        order_code: string("orderNumber"),
        bit_rates: named("supportedBaudRate")
            .filter_map(|rate| bit_rate(rate.attribute("value")?))
            .collect(),
        granularity: if is_fixed {
            Some(0)
        } else {
            feature(&["granularity", "PDOGranularity"]).and_then(|stated| stated.number(report))
        },
        receive_pdos: feature(&["nrOfRxPDO", "PDORPDOChannels"])
            .and_then(|stated| stated.number(report)),
        transmit_pdos: feature(&["nrOfTxPDO", "PDOTPDOChannels"])
            .and_then(|stated| stated.number(report)),
        boot_up_master: flag("bootUpMaster", report),
        boot_up_slave: flag("bootUpSlave", report),
        lss: flag("layerSettingServiceSlave", report),
        dummies: named("dummy").filter_map(usable_dummy).collect(),
        dynamic_channels: named("dynamicChannel")
            .filter_map(|element| {
                dynamic_channel(element, report).or_else(|| {
                    report.warn(
                        element.line,
                        "the dynamic channel is incomplete, and is ignored",
                    );
                    None
                })
            })
            .collect(),
        features: groups
            .iter()
            .map(|group| {
                (
                    group.name.clone(),
                    group.attributes.iter().cloned().collect(),
                )
            })
            .collect(),
    }
}

/// `250 Kbps` or `1 Mbps`; `None` for `auto-baudRate`.
fn bit_rate(stated: Stated) -> Option<u32> {
    let text = stated.text.to_ascii_lowercase();
    let (number, unit) = text.split_at(
        text.find(|c: char| !c.is_ascii_digit())
            .unwrap_or(text.len()),
    );
    let factor = match unit.trim_start().chars().next() {
        None | Some('k') => 1000,
        Some('m') => 1_000_000,
        Some(_) => return None,
    };
    number.parse::<u32>().ok()?.checked_mul(factor)
}

/// `Dummy0005=1`.
fn usable_dummy(element: &Element) -> Option<DataType> {
    let (name, usable) = element.attribute("entry")?.text.split_once('=')?;
    literal::boolean(usable)?.then_some(DataType(literal::hex(name.get("Dummy".len()..)?)?))
}

fn dynamic_channel(element: &Element, report: &mut Report) -> Option<DynamicChannel> {
    let hex = |name| literal::hex::<u16>(element.attribute(name)?.text);
    Some(DynamicChannel {
        data_type: DataType(hex("dataType")?),
        access: literal::access(element.attribute("accessType")?.text)?,
        indices: hex("startIndex")?..=hex("endIndex")?,
        offset: literal::hex(element.attribute("addressOffset")?.text)?,
        max_number: element.attribute("maxNumber")?.number(report)?,
    })
}

fn commissioning(element: &Element, report: &mut Report) -> Commissioning {
    let is_manager = element
        .attribute("CANopenManager")
        .is_some_and(|stated| stated.flag(report));
    Commissioning {
        node: element
            .attribute("nodeID")
            .and_then(|stated| stated.number(report))
            .filter(|&node| node != 0),
        node_name: element.string("nodeName"),
        bit_rate: element.attribute("actualBaudRate").and_then(bit_rate),
        network: element
            .attribute("networkNumber")
            .and_then(|stated| stated.number(report)),
        network_name: element.string("networkName"),
        manager: is_manager || element.string("nodeType").eq_ignore_ascii_case("MN"),
    }
}
