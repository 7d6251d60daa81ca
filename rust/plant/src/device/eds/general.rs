//! The sections about the device as a whole.

use std::collections::BTreeSet;

use fieldspan_od::DataType;

use super::ini::{Section, Sections, as_word};
use super::{BIT_RATES, OBJECT_LISTS};
use crate::device::diagnostic::Report;
use crate::device::literal::{self, Integer, Stated};
use crate::device::{Commissioning, DeviceFile, DeviceInfo, DynamicChannel};

pub fn device_info(sections: &mut Sections, report: &mut Report) -> DeviceInfo {
    let dummies = dummies(
        sections.take_named("DummyUsage").unwrap_or_default(),
        report,
    );
    let dynamic_channels = dynamic_channels(
        sections.take_named("DynamicChannels").unwrap_or_default(),
        report,
    );
    let mut absent = Section::default();
    let section = sections.named("DeviceInfo").unwrap_or_else(|| {
        report.warn(1, "the file has no [DeviceInfo]");
        &mut absent
    });
    let bit_rates = BIT_RATES
        .into_iter()
        .filter(|rate| section.flag(&format!("BaudRate_{rate}"), report));
    DeviceInfo {
        bit_rates: bit_rates.map(|rate| rate * 1000).collect(),
        vendor_name: section.string("VendorName"),
        vendor_number: section.number("VendorNumber", report),
        product_name: section.string("ProductName"),
        product_number: section.number("ProductNumber", report),
        revision_number: section.number("RevisionNumber", report),
        order_code: section.string("OrderCode"),
        granularity: section.number("Granularity", report),
        receive_pdos: section.number("NrOfRXPDO", report),
        transmit_pdos: section.number("NrOfTXPDO", report),
        boot_up_master: section.flag("SimpleBootUpMaster", report),
        boot_up_slave: section.flag("SimpleBootUpSlave", report),
        lss: section.flag("LSS_Supported", report),
        dummies,
        dynamic_channels,
        ..DeviceInfo::default()
    }
}

fn dummies(mut section: Section, report: &mut Report) -> BTreeSet<DataType> {
    literal::known_types()
        .filter(|data_type| section.flag(&format!("Dummy{:04X}", data_type.0), report))
        .collect()
}

fn dynamic_channels(mut section: Section, report: &mut Report) -> Vec<DynamicChannel> {
    let count: u8 = section.number("NrOfSeg", report).unwrap_or(0);
    let mut channels = Vec::new();
    for n in 1..=count {
        match dynamic_channel(&mut section, n, report) {
            // Editors leave a segment of type 0 as a placeholder.
            Some(channel) if channel.data_type.0 == 0 => {}
            Some(channel) => channels.push(channel),
            None => report.warn(
                section.line,
                format!("dynamic channel {n} is incomplete, and is ignored"),
            ),
        }
    }
    channels
}

fn dynamic_channel(section: &mut Section, n: u8, report: &mut Report) -> Option<DynamicChannel> {
    let mut key = |name: &str| section.word(&format!("{name}{n}"));
    let (first, last) = key("Range")?.text.split_once('-')?;
    let index = |text: &str| {
        Integer::parse(text)
            .and_then(|index| index.value.try_into().ok())
            .or(literal::hex(text))
    };
    // A BOOLEAN channel adds the distance between its bits after a comma.
    let offset = key("PPOffset").and_then(|offset| {
        Stated {
            text: offset.text.split(',').next()?,
            ..offset
        }
        .number(report)
    });
    Some(DynamicChannel {
        data_type: DataType(key("Type")?.number(report)?),
        access: literal::access(key("Dir")?.text)?,
        indices: index(first)?..=index(last)?,
        offset: offset.unwrap_or(0),
        max_number: key("MaxCnt")
            .and_then(|count| count.number(report))
            .unwrap_or(0),
    })
}

pub fn commissioning(sections: &mut Sections, report: &mut Report) -> Option<Commissioning> {
    let section = sections.named("DeviceComissioning")?;
    let kilobits: Option<u16> = section.number("Baudrate", report);
    Some(Commissioning {
        node: section.number("NodeID", report).filter(|&node| node != 0),
        node_name: section.string("NodeName"),
        bit_rate: kilobits
            .filter(|&rate| rate != 0)
            .map(|rate| u32::from(rate) * 1000),
        network: section.number("NetNumber", report),
        network_name: section.string("NetworkName"),
        manager: section.flag("CANopenManager", report),
    })
}

/// The sections decide which objects exist. The lists only show when some are missing.
pub fn check_object_lists(file: &DeviceFile, sections: &mut Sections, report: &mut Report) {
    for mut list in OBJECT_LISTS
        .into_iter()
        .filter_map(|name| sections.take_named(name))
    {
        list.take("SupportedObjects");
        for item in list.rest().into_iter().filter_map(as_word) {
            let decimal = Integer::parse(item.text).and_then(|index| index.value.try_into().ok());
            if ![decimal, literal::hex(item.text)]
                .iter()
                .flatten()
                .any(|index| file.objects.contains_key(index))
            {
                Stated {
                    name: "object",
                    ..item
                }
                .warn(
                    report,
                    "is listed but has no section; is the file cut short?",
                );
            }
        }
    }
}
