//! The requests of CiA 309-3, carried out by a client.

use fieldspan_canopen::lss::{self, Operation, Reply};
use fieldspan_canopen::{CanFrame, Emergency, FdOrder, cob_id};
use fieldspan_gateway::ascii::{Action, Answer, Defaults, Failure, Outcome, Place};
use fieldspan_od::{DataType, Duration};

use super::{Client, Error, Result, Target};

/// The link's network where nothing names it. Scripts for gateways with one network use this.
const USUAL_NETWORK: u8 = 1;

/// What one client has set.
#[derive(Default)]
pub struct Interpreter {
    defaults: Defaults,
    timeout: Option<Duration>,
}

enum Done {
    Plain,
    Value(DataType, Vec<u8>),
    Identity(lss::Identity),
    Failed(Failure),
}

impl Interpreter {
    /// The answer to a line, if it is a request. It fails only when it is interrupted.
    pub fn answer(&mut self, client: &mut Client, line: &[u8]) -> Result<Option<String>> {
        let mut buffer = vec![0; line.len()];
        let Some(request) = self.defaults.parse(line, &mut buffer) else {
            return Ok(None);
        };
        let timeout = self.timeout.unwrap_or(client.settings.timeout);
        let done = match request
            .action
            .map(|action| client.with_timeout(timeout, |it| self.act(it, action)))
        {
            Ok(Ok(done)) => done,
            Ok(Err(Error::Interrupted)) => return Err(Error::Interrupted),
            Ok(Err(error)) => Done::Failed(error.abort().map_or(Failure::STATE, Failure::from)),
            Err(failure) => Done::Failed(failure),
        };
        let outcome = match &done {
            Done::Plain => Outcome::Done,
            Done::Value(data_type, data) => Outcome::Value(*data_type, data),
            Done::Identity(identity) => Outcome::Identity(identity),
            Done::Failed(failure) => Outcome::Failed(*failure),
        };
        Ok(Some(
            Answer {
                sequence: request.sequence,
                outcome,
            }
            .to_string(),
        ))
    }

    fn act(&mut self, client: &mut Client, action: Action) -> Result<Done> {
        let own = own_network(client);
        let target = |Place { network, node }| Target {
            network: Some(network).filter(|&it| it != 0 && it != own),
            node,
        };
        match action {
            Action::None => {}
            Action::SetTimeout(timeout) => self.timeout = Some(timeout),
            Action::Read(place, ..) | Action::Write(place, ..) | Action::Nmt(place, _)
                if target(place).network.is_none() && place.node > client.highest_node() =>
            {
                return Ok(Done::Failed(Failure::BAD_NODE));
            }
            Action::Read(place, address, data_type) => {
                // A number is not cut to its type, so that a wrong type shows.
                let expected = Some(data_type).filter(|it| it.size().is_none());
                let reading = client.read(target(place), address, expected, &mut |_| {})?;
                return Ok(Done::Value(data_type, reading.data));
            }
            Action::Write(place, address, data_type, data) => {
                client.write(target(place), address, Some(data_type), data, &mut |_| {})?;
            }
            Action::Nmt(place, command) => client.nmt(target(place), command)?,
            Action::Lss(place, _) if target(place).network.is_some() => {
                return Ok(Done::Failed(Failure::BAD_NETWORK));
            }
            Action::Lss(_, operation) => {
                let outcome = super::lss::perform(client, operation, client.settings.timeout)?;
                return Ok(lss_outcome(operation, outcome));
            }
        }
        Ok(Done::Plain)
    }
}

fn own_network(client: &Client) -> u8 {
    client.settings.network.unwrap_or(USUAL_NETWORK)
}

fn lss_outcome(operation: Operation, outcome: std::result::Result<Reply, lss::Failure>) -> Done {
    Done::Failed(match (outcome, operation) {
        (Ok(Reply::Done), _) => return Done::Plain,
        (Ok(Reply::Identity(identity)), _) => return Done::Identity(identity),
        (Ok(Reply::NodeId(node)), _) => return Done::Value(DataType::UNSIGNED8, vec![node]),
        (Err(lss::Failure::NoAnswer), _) => Failure::TIMEOUT,
        (Err(lss::Failure::Refused(1, _)), Operation::SetNodeId(_)) => Failure::LSS_NODE,
        (Err(lss::Failure::Refused(1, _)), Operation::SetBitrate(_)) => Failure::LSS_BITRATE,
        (Err(lss::Failure::Refused(1, _)), Operation::Store) => Failure::LSS_NO_STORAGE,
        (Err(lss::Failure::Refused(2, _)), Operation::Store) => Failure::LSS_STORAGE,
        _ => Failure::LSS_VENDOR,
    })
}

/// The boot-ups and emergencies since the last call, as lines.
pub fn events(client: &mut Client) -> Vec<String> {
    let network = own_network(client);
    let line = |frame: &CanFrame| match (cob_id::split(frame.id as u16), frame.payload()) {
        ((cob_id::HEARTBEAT, node @ 1..), [0]) => Some(format!("{network} {node} BOOT_UP")),
        ((cob_id::EMCY, node @ 1..), payload) => {
            let emergency =
                Emergency::parse_fd(payload, FdOrder::CodeFirst).or(Emergency::parse(payload))?;
            let Emergency {
                code,
                register,
                info: [a, b, c, d, e],
            } = emergency;
            Some(format!(
                "{network} {node} EMCY 0x{code:04X} 0x{register:02X} {a} {b} {c} {d} {e}"
            ))
        }
        _ => None,
    };
    client.overheard().iter().filter_map(line).collect()
}
