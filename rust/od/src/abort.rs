use core::fmt;

/// Why a transfer failed. Any code can be held, so a vendor's own passes through unchanged.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Abort(pub u32);

macro_rules! abort_codes {
    ($($name:ident = $code:literal, $meaning:literal;)*) => {
        impl Abort {
            $(#[doc = $meaning] pub const $name: Self = Self($code);)*

            /// The code in plain words, if it is a standard one or ours.
            pub fn meaning(self) -> Option<&'static str> {
                match self.0 {
                    $($code => Some($meaning),)*
                    _ => None,
                }
            }
        }
    };
}

abort_codes! {
    TOGGLE = 0x0503_0000, "toggle bit did not change";
    TIMEOUT = 0x0504_0000, "timed out";
    BAD_COMMAND = 0x0504_0001, "unknown command";
    BAD_BLOCK_SIZE = 0x0504_0002, "bad block size";
    BAD_SEQUENCE = 0x0504_0003, "bad sequence number";
    BAD_CRC = 0x0504_0004, "CRC error";
    OUT_OF_MEMORY = 0x0504_0005, "out of memory";
    UNSUPPORTED_ACCESS = 0x0601_0000, "unsupported access";
    WRITE_ONLY = 0x0601_0001, "write-only entry";
    READ_ONLY = 0x0601_0002, "read-only entry";
    NO_OBJECT = 0x0602_0000, "no such object";
    NOT_MAPPABLE = 0x0604_0041, "cannot be mapped";
    PDO_TOO_LONG = 0x0604_0042, "mapping exceeds the PDO";
    INCOMPATIBLE_PARAMETER = 0x0604_0043, "clashes with another parameter";
    INCOMPATIBLE_DEVICE = 0x0604_0047, "internal incompatibility";
    HARDWARE = 0x0606_0000, "hardware error";
    LENGTH_MISMATCH = 0x0607_0010, "wrong length";
    TOO_LONG = 0x0607_0012, "too long";
    TOO_SHORT = 0x0607_0013, "too short";
    NO_SUB_INDEX = 0x0609_0011, "no such sub-index";
    BAD_VALUE = 0x0609_0030, "invalid value";
    TOO_HIGH = 0x0609_0031, "value too high";
    TOO_LOW = 0x0609_0032, "value too low";
    MAXIMUM_BELOW_MINIMUM = 0x0609_0036, "maximum below minimum";
    NO_RESOURCE = 0x060A_0023, "no free connection";
    GENERAL = 0x0800_0000, "general error";
    CANNOT_STORE = 0x0800_0020, "cannot be stored";
    LOCAL_CONTROL = 0x0800_0021, "under local control";
    DEVICE_STATE = 0x0800_0022, "not in this device state";
    NO_DICTIONARY = 0x0800_0023, "no dictionary";
    NO_DATA = 0x0800_0024, "no data";
    // Ours. The lowest byte is the USDO code.
    ROUTING_LOOP = 0x0800_FD19, "routing loop";
    UNKNOWN_NETWORK = 0x0800_FD1A, "no route to that network";
    NO_ANSWER = 0x0800_FD1B, "the node or a gateway before it is silent";
    ROUTE_REFUSED = 0x0800_FD1C, "routed access is not allowed";
}

impl fmt::Display for Abort {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:08X}h", self.0)?;
        self.meaning()
            .map_or(Ok(()), |meaning| write!(f, " ({meaning})"))
    }
}

impl fmt::Debug for Abort {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl core::error::Error for Abort {}
