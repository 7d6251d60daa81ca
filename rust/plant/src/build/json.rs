//! A build as JSON.

use fieldspan_gateway::OnLoss;
use fieldspan_od::image::Variable;
use serde_json::{Value, json};

use super::layout::ports_of;
use super::{Build, Frame, GatewayVariable, Node, Pdo, PdoCount, ResolvedLink, Signal};
use crate::plant::literal::show;

impl Build {
    /// The contents of `map.json`.
    pub fn map(&self) -> Value {
        let mut json = json!({ "signals": list(&self.signals, |it| self.signal_json(it)) });
        if !self.signals.is_empty() {
            let layouts = ports_of(&self.signals).into_iter().map(|port| {
                json!({
                    "gateway": self.gateways[port.gateway].name,
                    "network": self.networks[self.plant.port(port).network].name,
                    "checksum": self.layout_checksum(port),
                    "mapping_version": self.mapping_version(port),
                })
            });
            json["layouts"] = layouts.collect();
        }
        if !self.variables.is_empty() {
            json["variables"] = list(&self.variables, |it| self.variable_json(it));
        }
        json
    }

    /// All that the linker has decided, as `fieldspan build --json` prints it.
    pub fn to_json(&self) -> Value {
        let mut json = self.map();
        json["links"] = list(&self.links, |it| self.link_json(it));
        json["networks"] = list(self.networks.iter().enumerate(), |(position, network)| {
            json!({
                "name": network.name,
                "steady_load_percent": percent(network.load.steady),
                "peak_load_percent": percent(network.load.peak),
                "assumed_rates": self.assumed_rates(position),
                "response_ms": millis(network.load.response),
                "pdos": list(&network.pdos, |it| self.pdo_json(it)),
            })
        });
        json["pdo_use"] = list(&self.pdo_use, |it| {
            let count = |it: PdoCount| json!({ "used": it.used, "available": it.available });
            json!({
                "node": self.node_name(it.node),
                "network": self.networks[self.network_of(it.node)].name,
                "receive": count(it.receive),
                "transmit": count(it.transmit),
            })
        });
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

    /// A position in [`Self::networks`].
    pub fn network_of(&self, node: Node) -> usize {
        match node {
            Node::Device(device) => self.plant.devices[device].network,
            Node::Port(port) => self.plant.port(port).network,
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
        let data_type = link.to.value_type();
        let on_loss = match link.on_loss {
            OnLoss::Hold => json!("hold"),
            // JSON has no number for an infinity, so that stays text.
            OnLoss::Value(raw) => {
                let text = show(raw, data_type);
                serde_json::from_str(&text).unwrap_or(Value::String(text))
            }
        };
        json!({
            "from": link.from.label(),
            "to": link.to.label(),
            "conversion": link.conversion.map(|it| json!({
                "from_type": link.from.value_type().to_string(),
                "factor": it.factor,
                "divisor": it.divisor,
                "offset": it.offset,
            })),
            "type": data_type.to_string(),
            "on_loss": on_loss,
            "latency_ms": millis(link.latency.bound()),
            "latency_is_assumed": self.is_assumed(&link.latency),
            "deadline_ms": millis(link.latency.deadline),
            "stages": list(&link.latency.stages, |it| json!({
                "network": self.networks[it.network].name,
                "frame": frame_json(it.frame),
                "wait_ms": millis(it.wait),
                "response_ms": millis(it.response),
            })),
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
            "transmission": pdo.transmission,
            "inhibit_us": 100 * u32::from(pdo.inhibit),
            "contents": list(&pdo.contents, |it| {
                json!({ "name": it.name, "bit_offset": it.bit_offset, "bits": it.bits })
            }),
        })
    }
}

fn list<T>(items: impl IntoIterator<Item = T>, each: impl Fn(T) -> Value) -> Value {
    items.into_iter().map(each).collect()
}

fn millis(time: Option<std::time::Duration>) -> Option<f64> {
    time.map(|it| it.as_nanos().div_ceil(1000) as f64 / 1e3)
}

fn percent(share: f64) -> f64 {
    (share * 1e4).round() / 100.0
}

fn frame_json(frame: Frame) -> Value {
    match frame {
        Frame::Can(id) => id.into(),
        _ => frame.to_string().into(),
    }
}
