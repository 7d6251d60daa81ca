//! The stored configuration, `GATEWAY.cfg`. docs/storage.md gives the layout.

pub mod board;

use core::{fmt, ops::Range};

use fieldspan_canopen::CanFrame;
use fieldspan_od::concise::ConciseDcf;
use fieldspan_od::wire::view;
use zerocopy::little_endian::{U16, U32};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

pub const MAGIC: [u8; 4] = *b"FSPN";
pub const FORMAT: u16 = 1;
/// The longest name of a gateway or network, in bytes.
pub const MAX_NAME: usize = 255;
const CRC_BYTES: usize = size_of::<U32>();

/// The gateway's name follows, then the number of ports, the ports and the CRC. A name is a length
/// byte and UTF-8.
#[derive(FromBytes, IntoBytes, KnownLayout, Immutable, Unaligned)]
#[repr(C)]
struct FileHeader {
    magic: [u8; 4],
    format: U16,
    len: U32,
}

/// The network's name follows, then the length of the power-on values, and those.
#[derive(FromBytes, IntoBytes, KnownLayout, Immutable, Unaligned)]
#[repr(C)]
struct PortHeader {
    protocol: u8,
    network: u8,
    node: u8,
    bitrate: U32,
    data_bitrate: U32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[repr(u8)]
pub enum Protocol {
    Canopen = 0,
    CanopenFd = 1,
    Powerlink = 2,
}

impl Protocol {
    pub const ALL: [Self; 3] = [Self::Canopen, Self::CanopenFd, Self::Powerlink];

    /// As the plant file spells it.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Canopen => "canopen",
            Self::CanopenFd => "canopen-fd",
            Self::Powerlink => "powerlink",
        }
    }

    pub const fn is_can(self) -> bool {
        !matches!(self, Self::Powerlink)
    }
}

/// What a port needs before it can speak.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PortSettings<'a> {
    /// The network's name.
    pub name: &'a str,
    pub network: u8,
    pub protocol: Protocol,
    pub node: u8,
    /// Bit/s; 0 on POWERLINK.
    pub bitrate: u32,
    /// Bit/s in the data phase of CAN FD, else 0.
    pub data_bitrate: u32,
}

impl PortSettings<'_> {
    /// The flags of the data frames that a CAN port sends.
    pub const fn frame_flags(&self) -> u8 {
        match self.protocol {
            Protocol::CanopenFd if self.data_bitrate > self.bitrate => {
                CanFrame::FD | CanFrame::BIT_RATE_SWITCH
            }
            Protocol::CanopenFd => CanFrame::FD,
            _ => 0,
        }
    }
}

/// One port of a [`Configuration`].
#[derive(Clone, Debug)]
pub struct Port<'a> {
    pub settings: PortSettings<'a>,
    /// The power-on values of the port's dictionary.
    pub values: ConciseDcf<'a>,
    /// Where `values` lies in the file.
    pub position: Range<usize>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FormatError {
    NotAConfiguration,
    UnknownFormat(u16),
    Truncated,
    BadChecksum,
    Malformed,
}

impl fmt::Display for FormatError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NotAConfiguration => f.write_str("this is not a gateway configuration"),
            Self::UnknownFormat(format) => {
                write!(
                    f,
                    "the configuration has format {format}, and this release reads {FORMAT}"
                )
            }
            Self::Truncated => f.write_str("the configuration is cut short"),
            Self::BadChecksum => f.write_str("the configuration is corrupt: its CRC is wrong"),
            Self::Malformed => f.write_str("the configuration's list of ports is malformed"),
        }
    }
}

impl core::error::Error for FormatError {}

/// A stored configuration whose checksum and structure hold.
#[derive(Clone, Copy, Debug)]
pub struct Configuration<'a> {
    pub name: &'a str,
    bytes: &'a [u8],
    port_count: u8,
    first_port: usize,
}

impl<'a> Configuration<'a> {
    /// Bytes beyond the stated length are ignored: flash is read in whole pages.
    pub fn parse(bytes: &'a [u8]) -> Result<Self, FormatError> {
        let len = stated_len(bytes)?;
        let whole = bytes.get(..len as usize).ok_or(FormatError::Truncated)?;
        let (body, crc) = whole
            .split_last_chunk::<CRC_BYTES>()
            .ok_or(FormatError::Truncated)?;
        if !body.iter().copied().fold(!0, crc32_step) != u32::from_le_bytes(*crc) {
            return Err(FormatError::BadChecksum);
        }
        let configuration = Self::reopen(whole).ok_or(FormatError::Malformed)?;
        let ends = configuration.ports().map_while(|Port { position, .. }| {
            ConciseDcf::parse(whole.get(position.clone())?).ok()?;
            Some(position.end)
        });
        let (count, end) = ends.fold((0, configuration.first_port), |(n, _), end| (n + 1, end));
        if (count, end) != (configuration.port_count, body.len()) {
            return Err(FormatError::Malformed);
        }
        Ok(configuration)
    }

    /// Opens bytes that [`Self::parse`] has accepted before, without the cost of the checksum.
    pub(crate) fn reopen(bytes: &'a [u8]) -> Option<Self> {
        let mut reader = Reader {
            bytes,
            position: size_of::<FileHeader>(),
        };
        let name = reader.name()?;
        let port_count = *reader.field()?;
        Some(Self {
            name,
            bytes,
            port_count,
            first_port: reader.position,
        })
    }

    /// The CRC that ends a file, by which a gateway names it.
    pub fn crc_of(file: &[u8]) -> u32 {
        file.last_chunk().map_or(0, |&crc| u32::from_le_bytes(crc))
    }

    pub fn as_bytes(&self) -> &'a [u8] {
        self.bytes
    }

    pub fn ports(&self) -> impl Iterator<Item = Port<'a>> + use<'a> {
        let mut reader = Reader {
            bytes: self.bytes,
            position: self.first_port,
        };
        (0..self.port_count).map_while(move |_| reader.port())
    }
}

/// The length of the file that starts with these bytes.
pub(crate) fn stated_len(bytes: &[u8]) -> Result<u32, FormatError> {
    match view::<FileHeader>(bytes) {
        _ if bytes.first_chunk() != Some(&MAGIC) => Err(FormatError::NotAConfiguration),
        None => Err(FormatError::Truncated),
        Some((header, _)) => match header.format.get() {
            FORMAT => Ok(header.len.get()),
            other => Err(FormatError::UnknownFormat(other)),
        },
    }
}

/// Appends a configuration to `out`. Each port comes with the concise DCF of its power-on values.
/// Names are cut to [`MAX_NAME`] bytes.
pub fn encode(name: &str, ports: &[(PortSettings<'_>, &[u8])], out: &mut impl Extend<u8>) {
    let mut len = size_of::<FileHeader>() + CRC_BYTES;
    encode_body(name, ports, &mut |bytes| len += bytes.len());
    let header = FileHeader {
        magic: MAGIC,
        format: FORMAT.into(),
        len: U32::new(len as u32),
    };
    let mut crc = !0;
    let mut put = |bytes: &[u8]| {
        crc = bytes.iter().copied().fold(crc, crc32_step);
        out.extend(bytes.iter().copied());
    };
    put(header.as_bytes());
    encode_body(name, ports, &mut put);
    out.extend((!crc).to_le_bytes());
}

fn encode_body(name: &str, ports: &[(PortSettings<'_>, &[u8])], put: &mut impl FnMut(&[u8])) {
    put(&[short(name).len() as u8]);
    put(short(name));
    put(&[ports.len() as u8]);
    for (port, values) in ports {
        let header = PortHeader {
            protocol: port.protocol as u8,
            network: port.network,
            node: port.node,
            bitrate: port.bitrate.into(),
            data_bitrate: port.data_bitrate.into(),
        };
        put(header.as_bytes());
        put(&[short(port.name).len() as u8]);
        put(short(port.name));
        put(&(values.len() as u32).to_le_bytes());
        put(values);
    }
}

fn short(name: &str) -> &[u8] {
    (0..=name.len().min(MAX_NAME))
        .rev()
        .find_map(|len| name.get(..len))
        .unwrap_or("")
        .as_bytes()
}

/// The CRC-32 of zip and Ethernet. Four bits at a time keep both the table and a save's steps short.
pub(crate) fn crc32_step(crc: u32, byte: u8) -> u32 {
    const NIBBLES: [u32; 16] = {
        let (mut table, mut nibble) = ([0; 16], 0);
        let mut rest: &mut [u32] = &mut table;
        while let [crc, later @ ..] = rest {
            let mut bit = 0;
            *crc = nibble;
            while bit < 4 {
                (*crc, bit) = ((*crc >> 1) ^ ((*crc & 1) * 0xEDB8_8320), bit + 1);
            }
            (rest, nibble) = (later, nibble + 1);
        }
        table
    };
    let step = |crc: u32| crc >> 4 ^ NIBBLES.get(crc as usize & 15).unwrap_or(&0);
    step(step(crc ^ u32::from(byte)))
}

struct Reader<'a> {
    bytes: &'a [u8],
    position: usize,
}

impl<'a> Reader<'a> {
    fn take(&mut self, len: usize) -> Option<&'a [u8]> {
        let taken = self.bytes.get(self.position..)?.get(..len)?;
        self.position += len;
        Some(taken)
    }

    fn field<T: FromBytes + KnownLayout + Immutable + Unaligned>(&mut self) -> Option<&'a T> {
        Some(view(self.take(size_of::<T>())?)?.0)
    }

    fn name(&mut self) -> Option<&'a str> {
        let len: u8 = *self.field()?;
        core::str::from_utf8(self.take(len.into())?).ok()
    }

    fn port(&mut self) -> Option<Port<'a>> {
        let header: &PortHeader = self.field()?;
        let settings = PortSettings {
            name: self.name()?,
            network: header.network,
            protocol: *Protocol::ALL.get(usize::from(header.protocol))?,
            node: header.node,
            bitrate: header.bitrate.get(),
            data_bitrate: header.data_bitrate.get(),
        };
        let len = self.field::<U32>()?.get() as usize;
        let values = ConciseDcf::reopen(self.take(len)?);
        Some(Port {
            settings,
            values,
            position: self.position - len..self.position,
        })
    }
}
