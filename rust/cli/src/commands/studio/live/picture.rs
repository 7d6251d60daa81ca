//! What the live view shows.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Instant;

use serde_json::{Value, json};

const EVENTS: usize = 500;
/// How far back the plot reaches.
const SECONDS: f64 = 30.0;
const POINTS: usize = 3000;
const TRACES: usize = 8;

#[derive(Clone, Default)]
pub struct NodeState {
    pub state: String,
    pub is_operational: bool,
    /// Why it does not run, in plain words.
    pub fault: Option<String>,
    pub is_unplugged: bool,
    pub is_off: bool,
}

pub struct Sample {
    pub value: Value,
    /// A value that is no longer known to be current.
    pub is_stale: bool,
}

pub struct Picture {
    /// Tells the page that the clock and the events have started anew.
    epoch: u64,
    pub time: f64,
    pub nodes: BTreeMap<String, NodeState>,
    pub values: HashMap<String, Sample>,
    /// The link ends that the page shows.
    pub wanted: Vec<String>,
    pub asked: Instant,
    /// The fields that only the simulator, or only a real network, has.
    pub more: Value,
    events: VecDeque<Value>,
    event_count: u64,
    traces: HashMap<String, VecDeque<(f64, Option<f64>)>>,
}

impl Picture {
    pub fn new() -> Self {
        static EPOCHS: AtomicU64 = AtomicU64::new(1);
        Self {
            epoch: EPOCHS.fetch_add(1, Ordering::Relaxed),
            time: 0.0,
            nodes: BTreeMap::new(),
            values: HashMap::new(),
            wanted: Vec::new(),
            asked: Instant::now(),
            more: json!({}),
            events: VecDeque::new(),
            event_count: 0,
            traces: HashMap::new(),
        }
    }

    pub fn note(&mut self, time: f64, who: &str, text: &str, is_fault: bool) {
        self.event_count += 1;
        self.events.push_back(json!([time, who, text, is_fault]));
        if self.events.len() > EVENTS {
            self.events.pop_front();
        }
    }

    pub fn set(&mut self, name: &str, value: Value, is_stale: bool) {
        if let Some(trace) = self.traces.get_mut(name) {
            let point = value.as_f64().filter(|_| !is_stale);
            if trace.back().is_none_or(|it| it.1 != point) {
                trace.push_back((self.time, point));
            }
            // The last point before the window is where the line starts.
            while trace.len() > POINTS || trace.get(1).is_some_and(|it| it.0 < self.time - SECONDS)
            {
                trace.pop_front();
            }
        }
        self.values.insert(name.into(), Sample { value, is_stale });
    }

    /// `request` has the `names` to show, those to `plot`, and the `epoch` and `events` it has seen.
    pub fn answer(&mut self, request: &Value) -> Value {
        let names = |key: &str| {
            let names = request[key].as_array().into_iter().flatten();
            (names.filter_map(|it| it.as_str().map(String::from))).collect::<Vec<_>>()
        };
        let plotted: Vec<String> = names("plot").into_iter().take(TRACES).collect();
        self.traces.retain(|name, _| plotted.contains(name));
        for name in &plotted {
            let known = self.values.get(name).filter(|it| !it.is_stale);
            let first = known.map(|it| (self.time, it.value.as_f64()));
            (self.traces.entry(name.clone())).or_insert_with(|| first.into_iter().collect());
        }
        (self.wanted, self.asked) = ([names("names"), plotted].concat(), Instant::now());

        let is_same = request["epoch"] == self.epoch;
        let seen = request["events"].as_u64().filter(|_| is_same).unwrap_or(0);
        let known =
            (self.events.len() as u64).saturating_sub(self.event_count.saturating_sub(seen));
        let nodes = self.nodes.iter().map(|(name, it)| {
            let node = json!({
                "state": it.state, "operational": it.is_operational, "fault": it.fault,
                "unplugged": it.is_unplugged, "off": it.is_off,
            });
            (name, node)
        });
        // As text, because a browser's numbers have only 53 bits.
        let values = self.wanted.iter().filter_map(|name| {
            let Sample { value, is_stale } = self.values.get(name)?;
            let text = value.as_str().map_or_else(|| value.to_string(), Into::into);
            Some((name, json!([text, is_stale])))
        });
        let mut answer = self.more.clone();
        (answer["epoch"], answer["time"]) = (self.epoch.into(), self.time.into());
        (answer["nodes"], answer["values"]) = (nodes.collect(), values.collect());
        answer["event_count"] = self.event_count.into();
        answer["events"] = self.events.iter().skip(known as usize).cloned().collect();
        answer["traces"] = json!(self.traces);
        answer
    }
}
