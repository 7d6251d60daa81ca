use fieldspan_canopen::{CanFrame, cob_id};

/// The CAN-IDs that the predefined connection set gives to PDOs, and the gaps between them.
pub(crate) const PDO_IDS: core::ops::Range<u32> = 0x180..0x580;
const LSS_IDS: core::ops::Range<u32> = 0x7E4..0x7E6;

/// What a frame is, by its CAN-ID.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Traffic {
    Nmt,
    Sync,
    Time,
    Emergency(u8),
    Pdo,
    /// Classic: from this server. The same in FD.
    Response(u8),
    /// Classic: to this server. FD: from this client.
    Request(u8),
    /// Also boot-up and guarding.
    Heartbeat(u8),
    /// LSS, and the negotiation of flying managers.
    Service,
    Other,
}

impl Traffic {
    #[inline]
    pub fn of(frame: &CanFrame) -> Self {
        if frame.is_extended() || frame.id > 0x7FF {
            return Self::Other;
        }
        match cob_id::split(frame.id as u16) {
            _ if PDO_IDS.contains(&frame.id) => Self::Pdo,
            (cob_id::NMT, 0) => Self::Nmt,
            (cob_id::NMT, _) => Self::Service,
            _ if LSS_IDS.contains(&frame.id) => Self::Service,
            (cob_id::SYNC, 0) => Self::Sync,
            (cob_id::TIME, 0) => Self::Time,
            (cob_id::EMCY, node) => Self::Emergency(node),
            (cob_id::SDO_RESPONSE, node @ 1..) => Self::Response(node),
            (cob_id::SDO_REQUEST, node @ 1..) => Self::Request(node),
            (cob_id::HEARTBEAT, node @ 1..) => Self::Heartbeat(node),
            _ => Self::Other,
        }
    }
}
