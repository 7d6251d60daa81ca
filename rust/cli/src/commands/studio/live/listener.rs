//! Makes the picture of a real network from the frames that go past. It sends none.

use std::collections::{BTreeMap, HashMap};

use fieldspan_plant::Build;
use fieldspan_plant::build::{Node, Supervision};
use fieldspan_plant::plant::{MISSED_BEATS, MN, Point};
use serde_json::Value;

use super::super::dictionary::node_name;
use super::picture::{NodeState, Picture};
use crate::connection::Frame;
use crate::online::Member;
use crate::online::adapter::now;
use crate::online::decode::{Decoded, Decoder};

/// In seconds. This host may be late too, so no node is given up sooner.
const SHORTEST_TIMEOUT: f64 = 1.5;

type Carrier = (&'static str, u8);

struct WatchedNode {
    name: String,
    /// The seconds after which it counts as silent; `None` if it sends nothing regularly.
    timeout: Option<f64>,
    last: Option<f64>,
    is_silent: bool,
    state: Option<String>,
    fault: Option<String>,
}

pub struct Listener {
    decoder: Decoder,
    nodes: BTreeMap<u8, WatchedNode>,
    /// The kind of frame that has brought each value, and the node that it is from or about.
    carriers: HashMap<String, Carrier>,
    /// A fault that repeats with each cycle is told once.
    last_fault: HashMap<Option<u8>, (String, f64)>,
    is_paused: bool,
}

impl Listener {
    pub fn new(build: &Build, network: usize) -> Self {
        let plant = &build.plant;
        let nodes = Member::all(plant, network).into_iter().rev().map(|member| {
            let period_ms = match member.place {
                _ if !plant.networks[network].protocol.is_can() => Some(0),
                Node::Port(port) => Some(plant.port(port).heartbeat_ms).filter(|&it| it != 0),
                Node::Device(device) => match build.devices[device].supervision {
                    Supervision::Heartbeat { period_ms } | Supervision::Guarding { period_ms } => {
                        Some(period_ms)
                    }
                    Supervision::None => None,
                },
            };
            let seconds = |period| f64::from(period) * f64::from(MISSED_BEATS) / 1e3;
            let watched = WatchedNode {
                name: node_name(plant, member.place),
                timeout: period_ms.map(|it| seconds(it).max(SHORTEST_TIMEOUT)),
                last: None,
                is_silent: false,
                state: None,
                fault: None,
            };
            (member.node, watched)
        });
        // The decoder labels entries by parameter name, which need not be unique. As signals they
        // keep their addresses.
        let mut by_address = build.clone();
        for end in (by_address.links.iter_mut()).flat_map(|it| [&mut it.from, &mut it.to]) {
            end.point = Point::Signal(String::new());
        }
        Self {
            decoder: Decoder::for_plant(&by_address, network),
            nodes: nodes.collect(),
            carriers: HashMap::new(),
            last_fault: HashMap::new(),
            is_paused: true,
        }
    }

    /// Nothing is watched until the next call of [`Self::hear`].
    pub fn pause(&mut self, picture: &mut Picture) {
        self.is_paused = true;
        self.mark_stale(picture, |_| true);
    }

    /// Takes the `faults` of a job's result, by node ID.
    pub fn take_report(&mut self, result: &Value) {
        if let Some(faults) = result["faults"].as_object() {
            for (id, node) in &mut self.nodes {
                let fault = faults.get(&id.to_string()).and_then(Value::as_str);
                node.fault = fault.map(String::from);
            }
        }
    }

    pub fn hear(&mut self, frames: &[Frame], picture: &mut Picture) {
        picture.time = now().as_micros() as f64 / 1e6;
        if std::mem::take(&mut self.is_paused) {
            picture.nodes.clear();
            picture
                .values
                .values_mut()
                .for_each(|it| it.is_stale = true);
            for node in self.nodes.values_mut().filter(|it| !it.is_silent) {
                node.last = node.last.and(Some(picture.time));
            }
        }
        for frame in frames {
            if let Some(decoded) = self.decoder.decode(frame) {
                self.take(&decoded, picture);
            }
        }
        let mut silenced = Vec::new();
        for (&id, node) in &mut self.nodes {
            let limit = node.last.zip(node.timeout);
            let is_silent = limit.is_some_and(|(last, timeout)| picture.time > last + timeout);
            if !std::mem::replace(&mut node.is_silent, is_silent) && is_silent {
                picture.note(picture.time, &node.name, "has fallen silent", true);
                silenced.push(id);
            }
            let state = node.state.as_deref().filter(|_| !is_silent);
            let is_operational = state == Some("Operational");
            let silence = is_silent.then(|| "has fallen silent".to_owned());
            let shown = NodeState {
                state: state.unwrap_or("Not heard").into(),
                is_operational,
                fault: node.fault.clone().filter(|_| !is_operational).or(silence),
                ..NodeState::default()
            };
            picture.nodes.insert(node.name.clone(), shown);
        }
        for id in silenced {
            self.mark_stale(picture, |(kind, node)| {
                id == if kind == "PReq" { MN } else { node }
            });
        }
    }

    fn mark_stale(&self, picture: &mut Picture, is_hit: impl Fn(Carrier) -> bool) {
        for (name, _) in self.carriers.iter().filter(|it| is_hit(*it.1)) {
            if let Some(sample) = picture.values.remove(name) {
                picture.set(name, sample.value, true);
            }
        }
    }

    fn take(&mut self, decoded: &Decoded, picture: &mut Picture) {
        let time = picture.time;
        let who = match decoded.node {
            Some(id) => (self.nodes.get(&id)).map_or(format!("node {id}"), |it| it.name.clone()),
            None => "network".into(),
        };
        let carrier = decoded.node.map(|node| (decoded.kind, node));
        for (name, reading) in &decoded.signals {
            picture.set(name, reading.value(), false);
            self.carriers.extend(carrier.map(|it| (name.clone(), it)));
        }
        // Its data is not valid, or too short.
        if matches!(decoded.kind, "PReq" | "PRes") && decoded.signals.is_empty() {
            self.mark_stale(picture, |it| Some(it) == carrier);
        }
        let state = match decoded.kind {
            "boot-up" => Some("Initialising"),
            "heartbeat" | "PRes" | "SoA" | "status" | "ident" => decoded.text.split(',').next(),
            _ => None,
        };
        let state = state.filter(|it| !it.starts_with("malformed"));
        let mut node = decoded.node.and_then(|it| self.nodes.get_mut(&it));
        if let ("PDO", Some(node)) = (decoded.kind, &mut node) {
            node.last = Some(time);
        }
        if let (Some(state), Some(node)) = (state, node) {
            node.last = Some(time);
            if node.state.replace(state.into()).as_deref() != Some(state) || node.is_silent {
                picture.note(time, &who, &format!("is now {state}"), false);
                node.is_silent = false;
            }
            if state == "Operational" {
                node.fault = None;
            } else if decoded.kind == "heartbeat" {
                self.mark_stale(picture, |it| Some(it.1) == decoded.node);
            }
        }
        if decoded.is_error || decoded.kind == "EMCY" {
            let words = format!("{} {}", decoded.kind, decoded.text);
            let last = self.last_fault.insert(decoded.node, (words.clone(), time));
            if last.is_none_or(|it| it.0 != words || time > it.1 + SHORTEST_TIMEOUT) {
                picture.note(time, &who, &words, decoded.is_error);
            }
        }
    }
}
