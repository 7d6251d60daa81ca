//! A build as JSON.

use fieldspan_gateway::OnLoss;
use fieldspan_od::image::Variable;
use serde_json::{Value, json};

use super::{Build, Frame, GatewayVariable, Node, Pdo, ResolvedLink, Signal};
use crate::plant::literal::show;

impl Build {
    /// The contents of `map.json`.
    pub fn map(&self) -> Value {
        let mut json = json!({ "signals": list(&self.signals, |it| self.signal_json(it)) });
        if !self.variables.is_empty() {
            json["variables"] = list(&self.variables, |it| self.variable_json(it));
        }
        json
    }

    /// All that the linker has decided, as `fieldspan build --json` prints it.
    pub fn to_json(&self) -> Value {
        let mut json = self.map();
        json["links"] = list(&self.links, |it| self.link_json(it));
        json["networks"] = list(
            &self.networks,
            |network| json!({ "name": network.name, "pdos": list(&network.pdos, |it| self.pdo_json(it)) }),
        );
        json["gateways"] = list(
            &self.gateways,
            |gateway| json!({ "name": gateway.name, "bytes": gateway.configuration.len() }),
        );
        json["devices"] = list(&self.devices, |device| {
            let writes = list(&device.writes, |write| {
                json!({
                    "index": write.address.index,
                    "subindex": write.address.sub,
                    "data": write.data.iter().map(|it| format!("{it:02X}")).collect::<String>(),
                })
            });
            json!({ "name": device.name, "writes": writes })
        });
        json["warnings"] = list(
            &self.warnings,
            |it| json!({ "file": it.file, "line": it.line, "message": it.message }),
        );
        json
    }

    pub fn node_name(&self, node: Node) -> &str {
        match node {
            Node::Device(device) => &self.devices[device].name,
            Node::Port(port) => &self.gateways[port.gateway].name,
        }
    }

    fn signal_json(&self, signal: &Signal) -> Value {
        let device = &self.plant.devices[signal.device];
        json!({
            "name": signal.name,
            "index": signal.address.index,
            "subindex": signal.address.sub,
            "bits": signal.bits,
            "frame": frame_json(signal.frame),
            "bit_offset": signal.bit_offset,
            "device": device.name,
            "direction": signal.direction.name(),
            "type": signal.data_type.to_string(),
            "data_type": signal.data_type.0,
            "gateway": self.gateways[signal.port.gateway].name,
            "network": self.networks[device.network].name,
        })
    }

    fn variable_json(&self, variable: &GatewayVariable) -> Value {
        json!({
            "name": variable.name,
            "index": variable.address.index,
            "subindex": variable.address.sub,
            "offset": Variable::at(variable.address).map(|it| it.offset),
            "direction": variable.direction.name(),
            "type": variable.data_type.to_string(),
            "data_type": variable.data_type.0,
            "gateway": self.gateways[variable.port.gateway].name,
            "port": variable.port.port,
            "network": self.networks[self.plant.port(variable.port).network].name,
        })
    }

    fn link_json(&self, link: &ResolvedLink) -> Value {
        let data_type = link.to.data_type;
        let on_loss = match link.on_loss {
            OnLoss::Hold => json!("hold"),
            // JSON has no number for an infinity, so that stays text.
            OnLoss::Value(raw) => {
                let text = show(raw, data_type);
                serde_json::from_str(&text).unwrap_or(Value::String(text))
            }
        };
        json!({
            "from": link.from.name,
            "to": link.to.name,
            "type": data_type.to_string(),
            "on_loss": on_loss,
            "gateway": link.gateway.map(|it| &self.gateways[it].name),
            "gateways": list(&link.gateways(), |&it| self.gateways[it].name.as_str().into()),
        })
    }

    fn pdo_json(&self, pdo: &Pdo) -> Value {
        json!({
            "frame": frame_json(pdo.frame),
            "producer": self.node_name(pdo.producer),
            "consumers": list(&pdo.consumers, |&it| self.node_name(it).into()),
            "bytes": pdo.bytes,
            "cyclic": pdo.cyclic,
            "event_timer_ms": pdo.event_timer_ms,
            "contents": list(&pdo.contents, |it| {
                json!({ "name": it.name, "bit_offset": it.bit_offset, "bits": it.bits })
            }),
        })
    }
}

fn list<T>(items: &[T], each: impl Fn(&T) -> Value) -> Value {
    items.iter().map(each).collect()
}

fn frame_json(frame: Frame) -> Value {
    match frame {
        Frame::Can(id) => id.into(),
        _ => frame.to_string().into(),
    }
}
