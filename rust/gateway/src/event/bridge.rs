use core::fmt;

/// EMCY codes of the bridge, from the manufacturer's range. The first data byte is the node.
pub const DUPLICATE_NODE: u16 = 0xFF10;
pub const MOVED_NODE: u16 = 0xFF11;

/// Something that the bridge has seen on one of its ports.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BridgeEvent {
    NodeFound {
        node: u8,
    },
    NodeMoved {
        node: u8,
    },
    DuplicateNode {
        node: u8,
    },
    DuplicateGone {
        node: u8,
    },
    ManagerFound,
    /// A frame for this port has been dropped, the first for a while.
    Overflow,
    /// The first frame from this port that another could not take.
    CannotCross {
        id: u32,
    },
    /// A transfer to a node on this port was refused, the first since the classic client became active.
    ChannelTaken {
        node: u8,
    },
    Scanned {
        node: u8,
        rpdos: u16,
    },
}

impl BridgeEvent {
    pub fn is_fault(&self) -> bool {
        matches!(
            self,
            Self::NodeMoved { .. }
                | Self::DuplicateNode { .. }
                | Self::Overflow
                | Self::ChannelTaken { .. }
        )
    }
}

impl fmt::Display for BridgeEvent {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("bridge: ")?;
        match self {
            Self::NodeFound { node } => write!(f, "node {node} is on this side"),
            Self::NodeMoved { node } => write!(f, "node {node} has moved to this side"),
            Self::DuplicateNode { node } => {
                write!(f, "duplicate node ID: node {node} is on two sides")
            }
            Self::DuplicateGone { node } => write!(f, "node {node} is on one side only again"),
            Self::ManagerFound => f.write_str("the NMT manager is on this side"),
            Self::Overflow => f.write_str("this bus cannot keep up, and frames are being dropped"),
            Self::CannotCross { id } => write!(
                f,
                "frame {id:03X}h has no form on the other side and stays here"
            ),
            Self::ChannelTaken { node } => {
                write!(
                    f,
                    "access to node {node} is refused while a classic SDO client is active"
                )
            }
            Self::Scanned { node, rpdos } => write!(f, "node {node} receives {rpdos} PDOs"),
        }
    }
}
