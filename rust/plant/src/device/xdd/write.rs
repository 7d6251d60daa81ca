//! Writing a POWERLINK XDD.

use std::collections::BTreeMap;

use fieldspan_od::table::Shape;
use fieldspan_od::{Address, DataType, Mappable};

use super::xml::Xml;
use crate::device::describe::COUNT_NAME;
use crate::device::literal::{is_text, known_types};
use crate::device::{AccessType, DeviceFile, DynamicChannel, Entry, Object, Value};

const NAMESPACE: &str = "http://www.ethernet-powerlink.org";
const FEATURE_FLAGS: Address = Address::new(0x1F82, 0);

/// The general features that repeat a bit of the feature flags.
const FLAGGED: [(u8, &str); 7] = [
    (0, "NMTIsochronous"),
    (1, "SDOSupportUdpIp"),
    (2, "SDOSupportASnd"),
    (3, "SDOSupportPDO"),
    (5, "NMTExtNmtCmds"),
    (6, "PDODynamicMapping"),
    (8, "CFMConfigManager"),
];

/// What an XDD must say beyond the dictionary.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct XddFeatures {
    pub boot_time_us: u32,
    pub cycle_min_us: u32,
    pub cycle_max_us: u32,
    pub error_entries: u32,
    pub soc_to_preq_ns: u32,
    /// More attributes of `GeneralFeatures`. They win over those that follow from the dictionary.
    pub general: Vec<(&'static str, String)>,
    /// More attributes of `CNFeatures`.
    pub cn: Vec<(&'static str, String)>,
    /// The attributes of `MNFeatures`; none for a device that cannot be the MN.
    pub mn: Vec<(&'static str, String)>,
}

type Attributes = Vec<(&'static str, String)>;

impl DeviceFile {
    /// The device as a POWERLINK XDD. The format has no `$NODEID`, so defaults are those of `node`.
    pub fn to_xdd(&self, file_name: &str, node: u8, features: &XddFeatures) -> String {
        let mut xml = Xml::default();
        let namespaces = [
            ("xmlns", NAMESPACE.to_owned()),
            (
                "xmlns:xsi",
                "http://www.w3.org/2001/XMLSchema-instance".to_owned(),
            ),
            (
                "xsi:schemaLocation",
                format!("{NAMESPACE} Powerlink_Main.xsd"),
            ),
        ];
        xml.parent("ISO15745ProfileContainer", &namespaces, |xml| {
            self.profile(xml, file_name, "Device", |xml| self.device_profile(xml));
            self.profile(xml, file_name, "CommunicationNetwork", |xml| {
                xml.parent("ApplicationLayers", &[], |xml| {
                    self.application_layers(xml, node)
                });
                xml.empty("TransportLayers", &[]);
                xml.parent("NetworkManagement", &[], |xml| {
                    self.network_management(xml, features)
                });
            });
        });
        xml.text
    }

    fn profile(&self, xml: &mut Xml, file_name: &str, class: &str, body: impl FnOnce(&mut Xml)) {
        xml.parent("ISO15745Profile", &[], |xml| {
            xml.parent("ProfileHeader", &[], |xml| {
                xml.leaf(
                    "ProfileIdentification",
                    &format!("Powerlink_{class}_Profile"),
                );
                xml.leaf("ProfileRevision", "1");
                xml.leaf("ProfileName", &self.info.product_name);
                xml.leaf("ProfileSource", "");
                xml.leaf("ProfileClassID", class);
                xml.parent("ISO15745Reference", &[], |xml| {
                    xml.leaf("ISO15745Part", "4");
                    xml.leaf("ISO15745Edition", "1");
                    xml.leaf("ProfileTechnology", "Powerlink");
                });
            });
            let attributes = [
                ("xsi:type", format!("ProfileBody_{class}_Powerlink")),
                ("fileName", file_name.to_owned()),
                ("fileCreator", "Fieldspan".to_owned()),
                // The date is mandatory, and the same plant must give the same bytes.
                ("fileCreationDate", "2000-01-01".to_owned()),
                ("fileVersion", "1.0".to_owned()),
                ("supportedLanguages", "en".to_owned()),
            ];
            xml.parent("ProfileBody", &attributes, body);
        });
    }

    fn vendor_id(&self) -> String {
        format!(
            "0x{:08X}",
            self.info.vendor_number.or(self.identity(1)).unwrap_or(0)
        )
    }

    fn device_profile(&self, xml: &mut Xml) {
        xml.parent("DeviceIdentity", &[], |xml| {
            xml.leaf("vendorName", &self.info.vendor_name);
            xml.leaf("vendorID", &self.vendor_id());
            xml.leaf("productName", &self.info.product_name);
            if !self.info.order_code.is_empty() {
                xml.leaf("orderNumber", &self.info.order_code);
            }
        });
        // The schema demands at least one characteristic.
        xml.nested(
            &[
                "DeviceFunction",
                "capabilities",
                "characteristicsList",
                "characteristic",
            ],
            &|xml| {
                for (part, label) in [
                    ("characteristicName", "Bit rate"),
                    ("characteristicContent", "100 Mbit/s"),
                ] {
                    xml.parent(part, &[], |xml| {
                        xml.line(&format!("<label lang=\"en\">{label}</label>"))
                    });
                }
            },
        );
    }

    fn application_layers(&self, xml: &mut Xml, node: u8) {
        xml.parent("identity", &[], |xml| {
            xml.leaf("vendorID", &self.vendor_id())
        });
        xml.parent("DataTypeList", &[], |xml| {
            for data_type in known_types() {
                xml.parent("defType", &[type_attribute(data_type)], |xml| {
                    xml.empty(&type_element(data_type), &[])
                });
            }
        });
        xml.parent("ObjectList", &[], |xml| {
            self.objects
                .values()
                .for_each(|each| object(xml, each, node))
        });
        if !self.info.dynamic_channels.is_empty() {
            xml.parent("dynamicChannels", &[], |xml| {
                for channel in &self.info.dynamic_channels {
                    xml.empty("dynamicChannel", &channel_attributes(channel));
                }
            });
        }
    }

    fn network_management(&self, xml: &mut Xml, features: &XddFeatures) {
        let mappings = |first: u16| {
            self.objects
                .range(first..first + 0x100)
                .map(|(_, object)| object)
        };
        let slots = |first| {
            mappings(first)
                .filter_map(|object| object.entries.keys().next_back())
                .min()
                .map(u8::to_string)
        };
        let implied = [
            (
                "NMTProductCode",
                self.info
                    .product_number
                    .or(self.identity(2))
                    .map(|code| code.to_string()),
            ),
            (
                "NMTRevisionNo",
                self.info
                    .revision_number
                    .or(self.identity(3))
                    .map(|number| number.to_string()),
            ),
            (
                "NWLIPSupport",
                Some(self.objects.contains_key(&0x1E40).to_string()),
            ),
            (
                "PDOGranularity",
                self.info
                    .granularity
                    .filter(|&bits| bits != 0)
                    .map(|bits| bits.to_string()),
            ),
            (
                "PDORPDOChannels",
                Some(mappings(0x1600).count().to_string()),
            ),
            ("PDORPDOChannelObjects", slots(0x1600)),
            ("PDOTPDOChannelObjects", slots(0x1A00)),
        ];
        let mut general: BTreeMap<_, _> = implied
            .into_iter()
            .filter_map(|(name, value)| Some((name, value?)))
            .collect();
        if let Some(flags) = self.number(FEATURE_FLAGS, 0) {
            general.extend(FLAGGED.map(|(bit, name)| (name, (flags >> bit & 1 != 0).to_string())));
        }
        general.extend([
            ("DLLFeatureMN", (!features.mn.is_empty()).to_string()),
            ("NMTBootTimeNotActive", features.boot_time_us.to_string()),
            ("NMTCycleTimeMin", features.cycle_min_us.to_string()),
            ("NMTCycleTimeMax", features.cycle_max_us.to_string()),
            ("NMTErrorEntries", features.error_entries.to_string()),
        ]);
        let cn = BTreeMap::from([("NMTCNSoC2PReq", features.soc_to_preq_ns.to_string())]);
        let groups = [
            ("GeneralFeatures", general, &features.general),
            ("MNFeatures", BTreeMap::new(), &features.mn),
            ("CNFeatures", cn, &features.cn),
        ];
        for (name, mut attributes, more) in groups {
            attributes.extend(more.iter().cloned());
            if !attributes.is_empty() {
                xml.empty(name, &Vec::from_iter(attributes));
            }
        }
    }
}

fn object(xml: &mut Xml, object: &Object, node: u8) {
    let mut attributes = vec![
        ("index", format!("{:04X}", object.index)),
        ("name", object.name.clone()),
        ("objectType", (object.shape as u8).to_string()),
    ];
    match (object.shape, object.entries.values().next_back()) {
        (Shape::Variable, Some(entry)) => {
            attributes.extend(entry_attributes(entry, node));
            return xml.empty("Object", &attributes);
        }
        (Shape::Variable, None) => return,
        (Shape::Array, Some(last)) if last.address.sub != 0 => {
            attributes.push(type_attribute(last.data_type))
        }
        _ => {}
    }
    xml.parent("Object", &attributes, |xml| {
        for (sub, entry) in &object.entries {
            // POWERLINK has its own name for the count.
            let name = entry.name.replace(COUNT_NAME, "NumberOfEntries");
            let mut attributes = vec![
                ("subIndex", format!("{sub:02X}")),
                ("name", name),
                ("objectType", "7".to_owned()),
            ];
            attributes.extend(entry_attributes(entry, node));
            xml.empty("SubObject", &attributes);
        }
    });
}

fn entry_attributes(entry: &Entry, node: u8) -> Attributes {
    let data_type = entry.data_type;
    let mapping = match entry.mappable {
        Mappable::No => "no",
        Mappable::Receive => "RPDO",
        Mappable::Transmit => "TPDO",
        Mappable::Both => "optional",
    };
    let access = AccessType::of(entry.access.rights(), Mappable::No);
    let spell = |value: &Value| match value {
        Value::Bytes(bytes) if bytes.is_empty() => None,
        Value::Bytes(_) if is_text(data_type) => Some(value.spell(data_type)),
        Value::Bytes(_) => Some(format!("0x{}", value.spell(data_type))),
        _ if data_type == DataType::BOOLEAN => {
            Some((value.number(data_type, node)? != 0).to_string())
        }
        _ => Some(Value::Number(value.number(data_type, node)?).spell(data_type)),
    };
    let values = [
        ("lowLimit", &entry.low),
        ("highLimit", &entry.high),
        ("defaultValue", &entry.default),
    ];
    let mut attributes = vec![
        type_attribute(data_type),
        ("accessType", access.name().to_owned()),
        ("PDOmapping", mapping.to_owned()),
    ];
    attributes.extend(
        values
            .into_iter()
            .filter_map(|(name, value)| Some((name, spell(value.as_ref()?)?))),
    );
    attributes
}

fn channel_attributes(channel: &DynamicChannel) -> Attributes {
    let access = match channel.access {
        AccessType::Const | AccessType::Ro | AccessType::Rwr => "readOnly",
        AccessType::Wo => "writeOnly",
        AccessType::Rw | AccessType::Rww => "readWriteOutput",
    };
    vec![
        type_attribute(channel.data_type),
        ("accessType", access.to_owned()),
        ("startIndex", format!("{:04X}", channel.indices.start())),
        ("endIndex", format!("{:04X}", channel.indices.end())),
        ("maxNumber", channel.max_number.to_string()),
        ("addressOffset", format!("{:08X}", channel.offset)),
    ]
}

fn type_attribute(data_type: DataType) -> (&'static str, String) {
    ("dataType", format!("{:04X}", data_type.0))
}

/// The schema's spelling of a type's name.
fn type_element(data_type: DataType) -> String {
    let capitalised = |word: &str| word[..1].to_owned() + &word[1..].to_ascii_lowercase();
    match data_type {
        DataType::TIME_OF_DAY => "Time_of_Day".to_owned(),
        DataType::TIME_DIFFERENCE => "Time_Diff".to_owned(),
        DataType::MAC_ADDRESS | DataType::IP_ADDRESS | DataType::NETTIME => data_type.to_string(),
        _ => data_type
            .to_string()
            .split('_')
            .map(capitalised)
            .collect::<Vec<_>>()
            .join("_"),
    }
}
