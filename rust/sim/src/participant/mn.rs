//! A PLC that manages a POWERLINK network: the real MN, and a program that fills its PReqs and
//! reads each PRes at the places that `map.json` gives.

use std::collections::BTreeMap;

use fieldspan_od::mapping::Run;
use fieldspan_od::{Abort, Address, Application, DataType, Dictionary, Duration, Reset, bits};
use fieldspan_plant::build::{Direction, Signal};
use fieldspan_powerlink::frame::{Frame, IdentResponse, Kind, Message};
use fieldspan_powerlink::mn::objects::{self as mn, assignment, startup};
use fieldspan_powerlink::mn::timing::{Overhead, Poll, shortest_cycle};
use fieldspan_powerlink::mn::{Failure, ManagerEvent, Mode};
use fieldspan_powerlink::objects::{CYCLE_LENGTH, MTU, TPDO_COMMUNICATION, TPDO_MAPPING};
use fieldspan_powerlink::pdo::{Channel, MappingEntry};
use fieldspan_powerlink::{Event, NmtState, Node, node};

use super::stand_in::IDENTITY_ENTRIES;
use super::{MnEvent, Participant};
use crate::Happening;
use crate::dictionary::DeviceDictionary;
use crate::sighting::Cause;
use crate::world::{Nanos, Wire, deadline};

/// How late an answer may start.
const ANSWER_TIMEOUT_NS: u64 = 25_000;
/// Three missed answers, each of which counts 8.
const LOSS_THRESHOLD: u64 = 24;
const STATE_TIMEOUT_US: u64 = 500_000;
/// The PLC sends no SDO, so no ASnd is longer.
const LONGEST_ASND: u16 = IdentResponse::LEN as u16;
const PREQ_PAYLOAD: usize = 24;

/// One CN, as the PLC's project describes it.
#[derive(Default)]
pub struct Polled {
    pub node: u8,
    pub mandatory: bool,
    pub identity: [u32; 3],
    /// Of its receive mapping.
    pub version: u8,
    pub preq_bytes: u16,
    pub pres_limit: u16,
    pub signals: Vec<(Address, Signal)>,
}

#[derive(Default)]
struct Program {
    dictionary: DeviceDictionary,
    /// By node ID.
    signals: BTreeMap<u8, Vec<(Address, Signal)>>,
    values: BTreeMap<Address, u64>,
    is_stopped: bool,
    /// The MN runs a longer cycle than the plant's, which cannot hold its frames.
    is_stretched: bool,
    has_reported_overrun: bool,
}

pub struct StandInMn {
    node: Box<Node>,
    program: Program,
}

struct Host<'a, 'w> {
    program: &'a mut Program,
    wire: &'a mut Wire<'w>,
}

impl StandInMn {
    pub fn new(cycle: Duration, nodes: Vec<Polled>) -> Self {
        let polls = nodes.iter().map(|it| Poll {
            preq_bytes: it.preq_bytes,
            // Only a gateway's PRes is known to be as long as its limit.
            pres_bytes: if it.signals.is_empty() {
                0
            } else {
                it.pres_limit
            },
            ..Poll::default()
        });
        let overhead = Overhead {
            soc_to_preq_ns: 0,
            own_pres_bytes: None,
            mtu: LONGEST_ASND,
            asnd_latency_ns: 0,
        };
        let shortest = shortest_cycle(polls, overhead);
        let mut program = Program {
            is_stretched: shortest > cycle,
            ..Program::default()
        };
        let mut set = |address, value: u64| {
            (program.dictionary).add(address, DataType::UNSIGNED64, &value.to_le_bytes());
        };
        set(CYCLE_LENGTH, cycle.max(shortest).as_micros());
        set(MTU, LONGEST_ASND.into());
        set(Address::new(mn::CYCLE_OVERRUNS, 1), 0);
        set(mn::STARTUP, startup::CHECK_IDENTITY.into());
        for timeout in [mn::SEARCH_TIMEOUT, mn::READY_TIMEOUT, mn::START_TIMEOUT] {
            set(timeout, STATE_TIMEOUT_US);
        }
        for (channel, cn) in (0..).zip(nodes) {
            let mandatory = if cn.mandatory {
                assignment::MANDATORY
            } else {
                0
            };
            let flags = assignment::CONTROLLED | assignment::START | mandatory;
            // An empty entry at its end gives the PReq its length.
            let end = MappingEntry {
                bit_offset: 8 * cn.preq_bytes,
                ..MappingEntry::from_raw(0)
            };
            for (index, sub, value) in [
                (mn::NODE_ASSIGNMENT, cn.node, flags.into()),
                (mn::EXPECTED_DEVICE_TYPE, cn.node, cn.identity[0].into()),
                (mn::EXPECTED_VENDOR, cn.node, cn.identity[1].into()),
                (mn::EXPECTED_PRODUCT, cn.node, cn.identity[2].into()),
                (mn::PREQ_LIMITS, cn.node, cn.preq_bytes.into()),
                (mn::PRES_LIMITS, cn.node, cn.pres_limit.into()),
                (mn::PRES_TIMEOUTS, cn.node, ANSWER_TIMEOUT_NS),
                (mn::LOST_PRES_THRESHOLD, cn.node, LOSS_THRESHOLD),
                (mn::LOST_STATUS_THRESHOLD, cn.node, LOSS_THRESHOLD),
                (TPDO_COMMUNICATION + channel, Channel::NODE, cn.node.into()),
                (
                    TPDO_COMMUNICATION + channel,
                    Channel::VERSION,
                    cn.version.into(),
                ),
                (TPDO_MAPPING + channel, 0, 1),
                (TPDO_MAPPING + channel, 1, end.to_raw()),
            ] {
                set(Address::new(index, sub), value);
            }
            program.values.extend(cn.signals.iter().map(|it| (it.0, 0)));
            program.signals.insert(cn.node, cn.signals);
        }
        let node = Box::new(Node::new());
        Self { node, program }
    }
}

fn of_direction(
    signals: Option<&Vec<(Address, Signal)>>,
    direction: Direction,
) -> impl Iterator<Item = &(Address, Signal)> {
    (signals.into_iter().flatten()).filter(move |it| it.1.direction == direction)
}

impl Participant for StandInMn {
    fn power_on(&mut self, wire: &mut Wire) {
        let (now, mac, program) = (wire.now(), wire.mac(0), &mut self.program);
        let host = &mut Host { program, wire };
        let configured = self.node.configure(node::MN, host);
        configured.expect("the cycle holds its frames");
        self.node.set_mac(mac);
        self.node.set_mn_mode(Mode::Simulation);
        self.node.start(now, host);
        self.node.poll(now, host);
    }

    fn receive_ethernet(&mut self, _: usize, bytes: &[u8], wire: &mut Wire) {
        let program = &mut self.program;
        if let Ok(frame) = Frame::parse(bytes)
            && let Ok(Message::Pres(pres)) = frame.message()
            && pres.pdo.ready
        {
            let signals = program.signals.get(&frame.source());
            for (address, signal) in of_direction(signals, Direction::Input) {
                let (offset, width) = (signal.bit_offset.into(), signal.bits.into());
                let value = bits::read(pres.pdo.payload, offset, width) & signal.data_type.mask();
                if program.values.insert(*address, value) != Some(value) {
                    wire.applied(0, *address, value, Cause::Pdo(None));
                }
            }
        }
        (self.node).receive(wire.now(), bytes, &mut Host { program, wire });
    }

    fn poll(&mut self, wire: &mut Wire) {
        let program = &mut self.program;
        self.node.poll(wire.now(), &mut Host { program, wire });
        if !program.has_reported_overrun
            && (program.is_stretched || program.dictionary.parameter(mn::CYCLE_OVERRUNS, 1) != 0)
        {
            program.has_reported_overrun = true;
            wire.note(0, Happening::Mn(MnEvent::CycleOverrun));
        }
    }

    fn next_deadline(&self) -> Nanos {
        deadline(self.node.next_deadline())
    }

    fn read(&self, _: usize, address: Address) -> Result<u64, Abort> {
        let value = self.program.values.get(&address);
        value.copied().ok_or(Abort::NO_OBJECT)
    }

    fn force(&mut self, _: usize, address: Address, value: u64, _: &mut Wire) -> Result<(), Abort> {
        let values = &mut self.program.values;
        *values.get_mut(&address).ok_or(Abort::NO_OBJECT)? = value;
        Ok(())
    }

    fn set_running(&mut self, running: bool, wire: &mut Wire) -> bool {
        self.program.is_stopped = !running;
        wire.note(0, Happening::Mn(MnEvent::Running(running)));
        true
    }
}

impl Application for Host<'_, '_> {
    type Dictionary = DeviceDictionary;

    fn dictionary(&self) -> &DeviceDictionary {
        &self.program.dictionary
    }

    fn dictionary_mut(&mut self) -> &mut DeviceDictionary {
        &mut self.program.dictionary
    }

    fn restore(&mut self, _: Reset) {}

    /// Decides RD.
    fn is_complete(&self, _: &[Run]) -> bool {
        !self.program.is_stopped
    }
}

impl fieldspan_powerlink::Host for Host<'_, '_> {
    fn transmit(&mut self, frame: &[u8]) {
        let mut bytes = frame.to_vec();
        if let Some(preq) = Frame::parse(frame)
            .ok()
            .filter(|it| it.kind() == Kind::PREQ)
        {
            let signals = self.program.signals.get(&preq.destination());
            for (address, signal) in of_direction(signals, Direction::Output) {
                let (offset, width) = (signal.bit_offset.into(), signal.bits.into());
                let value = self.program.values[address];
                bits::write(&mut bytes[PREQ_PAYLOAD..], offset, width, value);
            }
        }
        self.wire.send_ethernet(0, &bytes);
    }

    fn notify(&mut self, event: Event) {
        let what = match event {
            Event::State(state) if state != NmtState::NotActive => MnEvent::State(state),
            Event::Manager(ManagerEvent::Identified { node }) => MnEvent::Found { node },
            Event::Manager(ManagerEvent::NodeFailed { node, why }) => match why {
                Failure::Mismatch {
                    list,
                    expected,
                    actual,
                } => MnEvent::WrongDevice {
                    node,
                    address: IDENTITY_ENTRIES[usize::from(list - mn::EXPECTED_DEVICE_TYPE)],
                    expected,
                    actual,
                },
                _ => MnEvent::Lost { node },
            },
            _ => return,
        };
        self.wire.note(0, Happening::Mn(what));
    }
}
