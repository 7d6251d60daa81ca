//! Giving CANopen devices their node IDs and bit rates (CiA 305).

use fieldspan_canopen::lss::{self, Failure, Identity, Master, Operation, Reply};
use fieldspan_od::Duration;

use super::adapter::now;
use super::client::Transport;
use super::{Client, Error, Progress, Report, Result, scan};

/// Which device is meant.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Choice {
    Identity(Identity),
    /// The one with the lowest identity among those that have no node ID.
    Unconfigured,
    /// The one that has this node ID now.
    Node(u8),
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Change {
    pub node: Option<u8>,
    pub bitrate: Option<u32>,
    pub store: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Device {
    pub identity: Identity,
    /// Before the change; `None` if it had none.
    pub node: Option<u8>,
}

/// Carries out one service. `step` is how long each answer may take.
pub fn perform(
    client: &mut Client,
    operation: Operation,
    step: Duration,
) -> Result<std::result::Result<Reply, Failure>> {
    let Transport::Can(bus) = &mut client.transport else {
        return Err(Error::new(
            "LSS is a CANopen service, and this is not a CAN link",
        ));
    };
    let mut master = Master::new();
    master.start(operation, step);
    loop {
        let mut sent = Ok(());
        master.poll(now(), |request| {
            sent = bus.send(lss::REQUEST, request);
            sent.is_ok()
        });
        sent?;
        if let Some(outcome) = master.outcome() {
            return Ok(outcome);
        }
        let frames = bus.receive(master.deadline())?;
        frames
            .iter()
            .filter(|it| it.id == u32::from(lss::ANSWER))
            .for_each(|it| master.receive(it.payload()));
    }
}

/// Selects a device, makes the change, if any, and releases it. `step` is the wait at each of a
/// search's 133 steps.
pub fn configure(
    client: &mut Client,
    choice: Choice,
    change: Change,
    step: Duration,
    report: Report,
) -> Result<Device> {
    let unlisted = || Error::new("LSS knows only 10, 20, 50, 125, 250, 500, 800 and 1000 kbit/s");
    let rate = change
        .bitrate
        .map(|it| lss::bitrate_index(it).ok_or_else(unlisted))
        .transpose()?;
    // A device that an interrupted run left selected would take the change too.
    demand(client, Operation::ReleaseAll, "releasing all devices")?;
    let outcome = select(client, choice, step, report).and_then(|device| {
        if let Some(node) = change.node {
            if Some(node) != device.node
                && !scan::scan(client, None, &[node], &mut |_| {})?
                    .nodes
                    .is_empty()
            {
                return Err(Error::new(format!(
                    "node ID {node} is in use; nothing was changed"
                )));
            }
            demand(client, Operation::SetNodeId(node), "setting the node ID")?;
        }
        if let Some(index) = rate {
            demand(client, Operation::SetBitrate(index), "setting the bit rate")?;
        }
        if change.store {
            demand(client, Operation::Store, "storing")?;
        }
        Ok(device)
    });
    let released = demand(client, Operation::ReleaseAll, "releasing the device");
    outcome.and_then(|device| released.and(client.pause(50)).map(|()| device))
}

fn select(client: &mut Client, choice: Choice, step: Duration, report: Report) -> Result<Device> {
    let identity = match choice {
        Choice::Identity(identity) => identity,
        Choice::Node(node) => {
            let found = scan::scan(client, None, &[node], report)?.nodes;
            let Some([_, Some(a), Some(b), Some(c), Some(d)]) = found.first().map(|it| it.identity)
            else {
                return Err(Error::new(format!(
                    "node {node} does not give all four parts of its identity"
                )));
            };
            [a, b, c, d]
        }
        Choice::Unconfigured => {
            report(Progress::step("searching"));
            return match perform(client, Operation::Fastscan([0; 4]), step)? {
                Ok(Reply::Identity(identity)) => Ok(Device {
                    identity,
                    node: None,
                }),
                _ => Err(Error::advise(
                    "no device without a node ID answers",
                    "a slow device needs a longer --step",
                )),
            };
        }
    };
    demand(client, Operation::Select(identity), "selecting the device")?;
    let node = match demand(client, Operation::ReadNodeId, "reading the node ID")? {
        Reply::NodeId(node) if node != lss::UNCONFIGURED => Some(node),
        _ => None,
    };
    Ok(Device { identity, node })
}

fn demand(client: &mut Client, operation: Operation, doing: &str) -> Result<Reply> {
    perform(client, operation, client.settings.timeout)?
        .map_err(|why| Error::new(format!("{doing}: {why}")))
}
