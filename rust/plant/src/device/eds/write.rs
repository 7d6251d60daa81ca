//! Writing EDS and DCF files.

use std::path::Path;

use fieldspan_od::table::Shape;
use fieldspan_od::{DataType, Mappable};

use super::ini::Heading;
use super::{BIT_RATES, OBJECT_LISTS};
use crate::device::{
    AccessType, Commissioning, DeviceFile, Entry, Format, Keys, Object, printable,
};

const MANDATORY: [u16; 3] = [0x1000, 0x1001, 0x1018];

impl DeviceFile {
    /// The device as an EDS: without configured values and commissioning. `file_name` goes into
    /// the header.
    pub fn to_eds(&self, file_name: &str) -> String {
        Writer::write(self, file_name, None)
    }

    /// The device as a DCF, with its configured values.
    pub fn to_dcf(&self, file_name: &str, commissioning: &Commissioning) -> String {
        Writer::write(self, file_name, Some(commissioning))
    }
}

/// A section that is being put together. The first value that a key is given stays.
#[derive(Default)]
struct Draft(Keys);

impl Draft {
    fn put(&mut self, key: impl ToString, value: impl ToString) -> &mut Self {
        let key = key.to_string();
        if !self
            .0
            .iter()
            .any(|(known, _)| known.eq_ignore_ascii_case(&key))
        {
            self.0.push((key, plain(value.to_string())));
        }
        self
    }

    fn maybe(&mut self, key: &str, value: Option<impl ToString>) -> &mut Self {
        match value {
            Some(value) => self.put(key, value),
            None => self,
        }
    }

    fn keep(&mut self, keys: &[(String, String)]) -> &mut Self {
        let is_new = |key: &str| {
            !self
                .0
                .iter()
                .any(|(known, _)| known.eq_ignore_ascii_case(key))
        };
        let new: Keys = keys
            .iter()
            .filter(|(key, _)| is_new(key))
            .cloned()
            .collect();
        self.0.extend(new);
        self
    }

    /// Keeps the keys that have a value, so that the others can get a default.
    fn keep_stated(&mut self, mut keys: Keys) -> &mut Self {
        keys.retain(|(_, value)| !value.is_empty());
        self.keep(&keys)
    }
}

/// Text without anything that a reader would take for a line end or the start of a comment.
fn plain(text: String) -> String {
    // A large plant has millions of values, and nearly all are like this.
    let is_harmless = |byte: u8| byte != b';' && (b' '..=b'~').contains(&byte);
    if text.bytes().all(is_harmless) && text.trim_ascii().len() == text.len() {
        return text;
    }
    let parts: Vec<_> = text
        .split(';')
        .map(|part| printable(part).trim_end().to_owned())
        .collect();
    parts
        .join(";")
        .trim_start_matches(|c: char| c == ';' || c.is_whitespace())
        .to_owned()
}

fn hex32(number: u32) -> String {
    format!("0x{number:08X}")
}

struct Writer<'a> {
    file: &'a DeviceFile,
    is_dcf: bool,
    /// The vendor's sections that are not written yet.
    others: Vec<(String, Keys)>,
    text: String,
}

impl<'a> Writer<'a> {
    fn write(
        file: &'a DeviceFile,
        file_name: &str,
        commissioning: Option<&Commissioning>,
    ) -> String {
        let mut writer = Self {
            file,
            is_dcf: commissioning.is_some(),
            others: file.other_sections.clone(),
            text: String::new(),
        };
        writer.file_info(file_name);
        writer.device_info();
        let vendor_commissioning = writer.take("DeviceComissioning");
        match commissioning {
            Some(commissioning) => writer.commissioning(commissioning, &vendor_commissioning),
            None => drop(writer.take("ConnectedModules")),
        }
        writer.dummy_usage();
        writer.comments();
        writer.dynamic_channels();
        writer.objects();
        for (name, keys) in std::mem::take(&mut writer.others) {
            writer.section(&name, &Draft(keys));
        }
        writer.text
    }

    fn take(&mut self, name: &str) -> Keys {
        let position = self
            .others
            .iter()
            .position(|(other, _)| Heading::parse(other) == Heading::parse(name));
        position
            .map(|position| self.others.remove(position).1)
            .unwrap_or_default()
    }

    fn section(&mut self, name: &str, draft: &Draft) {
        self.text.extend(["[", name, "]\r\n"]);
        for (key, value) in &draft.0 {
            self.text.extend([key, "=", value, "\r\n"]);
        }
        self.text += "\r\n";
    }

    fn file_info(&mut self, file_name: &str) {
        let is_from_eds = self.is_dcf && self.file.format == Format::Eds;
        let source = Path::new(&self.file.name)
            .file_name()
            .filter(|_| is_from_eds);
        let mut draft = Draft::default();
        draft
            .put("FileName", file_name)
            .maybe("LastEDS", source.map(|name| name.display()))
            .keep_stated(self.take("FileInfo"))
            .put("FileVersion", 1)
            .put("FileRevision", 0)
            .put("EDSVersion", "4.0")
            .put("Description", &self.file.info.product_name)
            // The keys are mandatory, and the same plant must give the same bytes.
            .put("CreationTime", "12:00AM")
            .put("CreationDate", "01-01-2000")
            .put("CreatedBy", "Fieldspan");
        self.section("FileInfo", &draft);
    }

    fn device_info(&mut self) {
        let (file, info) = (self.file, &self.file.info);
        let pdos = |first: u16| file.objects.range(first..first + 0x200).count() as u16;
        let mut draft = Draft::default();
        draft
            .put("VendorName", &info.vendor_name)
            .maybe(
                "VendorNumber",
                info.vendor_number.or(file.identity(1)).map(hex32),
            )
            .put("ProductName", &info.product_name)
            .maybe(
                "ProductNumber",
                info.product_number.or(file.identity(2)).map(hex32),
            )
            .maybe(
                "RevisionNumber",
                info.revision_number.or(file.identity(3)).map(hex32),
            )
            .put("OrderCode", &info.order_code);
        for rate in BIT_RATES {
            draft.put(
                format!("BaudRate_{rate}"),
                u8::from(info.bit_rates.contains(&(rate * 1000))),
            );
        }
        draft
            .put("SimpleBootUpMaster", u8::from(info.boot_up_master))
            .put("SimpleBootUpSlave", u8::from(info.boot_up_slave))
            .maybe("Granularity", info.granularity)
            .put("NrOfRXPDO", info.receive_pdos.unwrap_or(pdos(0x1400)))
            .put("NrOfTXPDO", info.transmit_pdos.unwrap_or(pdos(0x1800)))
            .put("LSS_Supported", u8::from(info.lss))
            .keep_stated(self.take("DeviceInfo"))
            .put(
                "DynamicChannelsSupported",
                u8::from(!info.dynamic_channels.is_empty()),
            )
            .put("GroupMessaging", 0);
        self.section("DeviceInfo", &draft);
    }

    fn commissioning(&mut self, place: &Commissioning, others: &Keys) {
        let mut draft = Draft::default();
        draft
            .maybe("NodeID", place.node)
            .put("NodeName", &place.node_name)
            .maybe("Baudrate", place.bit_rate.map(|rate| rate / 1000))
            .maybe("NetNumber", place.network)
            .put("NetworkName", &place.network_name)
            .put("CANopenManager", u8::from(place.manager))
            .keep(others);
        self.section("DeviceComissioning", &draft);
    }

    fn dummy_usage(&mut self) {
        let dummies = &self.file.info.dummies;
        let mut draft = Draft::default();
        for data_type in (1..=7).map(DataType).chain(dummies.iter().copied()) {
            draft.put(
                format!("Dummy{:04X}", data_type.0),
                u8::from(dummies.contains(&data_type)),
            );
        }
        self.section("DummyUsage", &draft);
    }

    /// Numbered afresh, because some readers trust the count.
    fn comments(&mut self) {
        let mut lines = self.take("Comments");
        lines.retain(|(key, _)| !key.eq_ignore_ascii_case("Lines"));
        let mut draft = Draft::default();
        draft.put("Lines", lines.len());
        draft.0.extend(
            (1..)
                .zip(lines)
                .map(|(n, (_, text))| (format!("Line{n}"), text)),
        );
        self.section("Comments", &draft);
    }

    fn dynamic_channels(&mut self) {
        let channels = &self.file.info.dynamic_channels;
        if channels.is_empty() {
            return;
        }
        let mut draft = Draft::default();
        draft.put("NrOfSeg", channels.len());
        for (n, channel) in (1..).zip(channels) {
            draft
                .put(format!("Type{n}"), format!("0x{:04X}", channel.data_type.0))
                .put(format!("Dir{n}"), channel.access.name())
                .put(
                    format!("Range{n}"),
                    format!(
                        "0x{:04X}-0x{:04X}",
                        channel.indices.start(),
                        channel.indices.end()
                    ),
                )
                .put(format!("PPOffset{n}"), channel.offset)
                .put(format!("MaxCnt{n}"), channel.max_number);
        }
        self.section("DynamicChannels", &draft);
    }

    fn objects(&mut self) {
        let [mandatory, optional, manufacturer] = OBJECT_LISTS;
        let list_of = |index: u16| match index {
            _ if MANDATORY.contains(&index) => mandatory,
            0x2000..0x6000 => manufacturer,
            _ => optional,
        };
        for list in OBJECT_LISTS {
            let objects: Vec<_> = self
                .file
                .objects
                .values()
                .filter(|object| list_of(object.index) == list)
                .collect();
            let mut draft = Draft::default();
            draft.put("SupportedObjects", objects.len());
            draft.0.extend(
                (1..)
                    .zip(&objects)
                    .map(|(n, object)| (format!("{n}"), format!("0x{:04X}", object.index))),
            );
            self.section(list, &draft);
            objects.into_iter().for_each(|object| self.object(object));
        }
    }

    fn object(&mut self, object: &Object) {
        let name = format!("{:04X}", object.index);
        let mut head = Draft::default();
        head.put("ParameterName", &object.name)
            .keep(&object.other_keys)
            .put("ObjectType", format!("0x{:X}", object.shape as u8));
        if object.shape == Shape::Variable {
            object
                .entries
                .get(&0)
                .inspect(|entry| self.describe(entry, &mut head));
            return self.section(&name, &head);
        }
        self.section(&name, head.put("SubNumber", object.entries.len()));
        for (sub, entry) in &object.entries {
            let mut draft = Draft::default();
            self.describe(
                entry,
                draft
                    .put("ParameterName", &entry.name)
                    .put("ObjectType", "0x7"),
            );
            self.section(&format!("{name}sub{sub:X}"), &draft);
        }
    }

    fn describe(&self, entry: &Entry, draft: &mut Draft) {
        let [low, high, default, configured] =
            [&entry.low, &entry.high, &entry.default, &entry.configured]
                .map(|value| value.as_ref().map(|value| value.spell(entry.data_type)));
        // An EDS has only the access to tell the direction with.
        let access = match entry.access {
            AccessType::Rw => AccessType::of(entry.access.rights(), entry.mappable),
            access => access,
        };
        draft
            .put("DataType", format!("0x{:04X}", entry.data_type.0))
            .put("AccessType", access.name())
            .maybe("LowLimit", low)
            .maybe("HighLimit", high)
            .maybe("DefaultValue", default)
            .put("PDOMapping", u8::from(entry.mappable != Mappable::No))
            .maybe("ParameterValue", configured.filter(|_| self.is_dcf))
            .maybe(
                "Denotation",
                entry.denotation.as_ref().filter(|_| self.is_dcf),
            )
            .keep(&entry.other_keys);
    }
}
