//! Frames in plain words, with the names of their signals. One decoder follows one network.

mod canopen;
mod errors;
mod layout;
mod powerlink;
mod sdo;

use std::collections::BTreeMap;
use std::sync::Arc;

use fieldspan_canopen::sdo::indication::Named;
use fieldspan_gateway::Protocol;
use fieldspan_od::Address;
use fieldspan_plant::Build;
use fieldspan_plant::device::DeviceFile;
use serde_json::json;

use super::Member;
use super::entry;
use super::value::Reading;
use crate::connection::Frame;
use layout::Layouts;

#[derive(Clone, Debug, PartialEq)]
pub struct Decoded {
    /// Such as `PDO`, `SDO` or `EMCY`.
    pub kind: &'static str,
    /// The node that the frame is from or about.
    pub node: Option<u8>,
    /// That node's name.
    pub name: Option<String>,
    pub text: String,
    pub signals: Vec<(String, Reading)>,
    pub is_error: bool,
}

impl Decoded {
    fn new(kind: &'static str, node: impl Into<Option<u8>>, text: impl Into<String>) -> Self {
        Self {
            kind,
            node: node.into(),
            name: None,
            text: text.into(),
            signals: Vec::new(),
            is_error: false,
        }
    }

    fn error(self) -> Self {
        Self {
            is_error: true,
            ..self
        }
    }

    pub fn to_json(&self) -> serde_json::Value {
        let signals: serde_json::Map<_, _> = self
            .signals
            .iter()
            .map(|(name, it)| (name.clone(), it.value()))
            .collect();
        json!({"kind": self.kind, "node": self.node, "name": self.name, "text": self.text, "signals": signals, "error": self.is_error})
    }
}

#[derive(Default)]
pub struct Decoder {
    names: BTreeMap<u8, String>,
    files: BTreeMap<u8, Arc<DeviceFile>>,
    layouts: Layouts,
    /// The servers whose transfer is in block mode.
    blocks: BTreeMap<u8, sdo::Block>,
    /// By CAN-ID: the gateway of a routing channel, and whether these are its requests.
    channels: BTreeMap<u16, (u8, bool)>,
    /// What each alias that an indication has made stands for.
    aliases: BTreeMap<Address, Named>,
    /// The expedited writes that wait for their confirmation.
    writes: BTreeMap<u8, (Address, u32)>,
    /// The entry of the last POWERLINK request, by client and server.
    requests: BTreeMap<(u8, u8), Address>,
}

impl Decoder {
    /// `network` is a position in the plant's networks.
    pub fn for_plant(build: &Build, network: usize) -> Self {
        let mut this = Self::default();
        for member in Member::all(&build.plant, network).into_iter().rev() {
            this.files
                .extend(member.file(build).map(|file| (member.node, file)));
            for channel in member.routing_channels(build) {
                this.channels
                    .insert(channel.request_id(), (member.node, true));
                this.channels
                    .insert(channel.response_id(), (member.node, false));
            }
            this.names.insert(member.node, member.name);
        }
        this.layouts.add_plant(build, network);
        this
    }

    /// Names a node's entries and default PDOs by its file.
    pub fn add_file(&mut self, node: u8, file: Arc<DeviceFile>) {
        self.layouts.add_file(node, &file);
        self.files.insert(node, file);
    }

    /// `None` for Ethernet frames that have nothing to do with POWERLINK.
    pub fn decode(&mut self, frame: &Frame) -> Option<Decoded> {
        let mut decoded = match frame {
            Frame::Can(frame) => self.can(frame),
            Frame::Ethernet(bytes) => self.ethernet(bytes)?,
        };
        decoded.name = decoded.node.and_then(|node| self.names.get(&node)).cloned();
        Some(decoded)
    }

    /// Such as `6060:00 (Modes of operation) = 3`.
    fn entry(&self, node: u8, address: Address, protocol: Protocol, data: Option<&[u8]>) -> String {
        let known = entry::describe(
            address,
            self.files.get(&node).map(|it| &**it),
            Some(protocol),
            node,
        );
        let name = known
            .name
            .map(|name| format!(" ({name})"))
            .unwrap_or_default();
        let Some(data) = data else {
            return format!("{address}{name}");
        };
        // Some devices always send four bytes.
        let size = known
            .data_type
            .and_then(|it| it.size())
            .filter(|_| data.len() == 4);
        let data = size
            .and_then(|size| data.get(..size))
            .unwrap_or(data)
            .to_vec();
        format!(
            "{address}{name} = {}",
            Reading {
                data,
                data_type: known.data_type
            }
            .text()
        )
    }
}
