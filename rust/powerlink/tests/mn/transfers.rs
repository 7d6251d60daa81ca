//! SDO between nodes of both roles.

use fieldspan_od::capacity::POWERLINK_CLIENTS;
use fieldspan_od::{Abort, Address, Phase, Pipe, Size};
use fieldspan_powerlink::frame::SdoCommand;
use fieldspan_powerlink::mn::ManagerEvent::Configured;
use fieldspan_powerlink::mn::Mode;
use fieldspan_powerlink::sdo::{Handle, multiple, udp::Peer};
use fieldspan_rigs::powerlink::segment::*;

/// A transfer whose requester has a small pipe, as a server on another port would.
struct Job {
    from: u8,
    client: Handle,
    pipe: Box<Pipe>,
    /// What is still to be written, or what has been read.
    data: Vec<u8>,
    writes: bool,
}

impl Job {
    fn new(wire: &mut Segment, from: u8, to: u8, address: Address, write: Option<&[u8]>) -> Self {
        let client = wire
            .act(from, |node, _, _| node.open_client(to))
            .unwrap()
            .unwrap();
        Self::on(from, client, address, write)
    }

    fn on(from: u8, client: Handle, address: Address, write: Option<&[u8]>) -> Self {
        let mut pipe: Box<Pipe> = Box::new(Pipe::<[u8; 64]>::new());
        match write {
            Some(data) => pipe.request_write(address, Size::Exact(data.len() as u32), None),
            None => pipe.request_read(address, None),
        }
        let (data, writes) = (write.unwrap_or(&[]).to_vec(), write.is_some());
        Self {
            from,
            client,
            pipe,
            data,
            writes,
        }
    }

    fn is_over(&mut self, wire: &mut Segment) -> bool {
        if self.writes {
            self.data.drain(..self.pipe.push(&self.data));
            if self.data.is_empty() {
                self.pipe.end();
            }
        }
        wire.act(self.from, |node, now, device| {
            node.with_client(now, self.client, device, |it| it.relay(&mut self.pipe))
        });
        if !self.writes {
            self.data.extend(self.pipe.data());
            self.pipe.consume(64);
        }
        !self.pipe.is_active()
    }

    fn finish(mut self, wire: &mut Segment) -> Result<Vec<u8>, Abort> {
        wire.until(60_000, |wire| self.is_over(wire));
        wire.act(self.from, |node, now, device| {
            node.close_client(now, self.client, device)
        });
        match self.pipe.phase() {
            Phase::Aborted(abort) => Err(abort),
            _ => Ok(self.data),
        }
    }
}

const DOMAIN: Address = Address::new(0x2100, 0);

fn transfer(
    wire: &mut Segment,
    from: u8,
    to: u8,
    address: Address,
    write: Option<&[u8]>,
) -> Result<Vec<u8>, Abort> {
    Job::new(wire, from, to, address, write).finish(wire)
}

fn bytes(len: usize) -> Vec<u8> {
    (0..len).map(|n| (n % 253) as u8).collect()
}

fn network() -> Segment {
    Segment::running(&Plan::new(3, 2000, 2).with(&[(0x1F81, 3, 0x107)]))
}

#[test]
fn data_of_every_size_goes_there_and_back() {
    let wire = &mut network();
    for (from, to) in [(MN, 1), (1, 2), (MN, 3)] {
        for len in [0, 1, 280, 281, 284, 285, 560, 561, 3000] {
            transfer(wire, from, to, DOMAIN, Some(&bytes(len))).unwrap();
            assert_eq!(transfer(wire, from, to, DOMAIN, None), Ok(bytes(len)));
        }
    }
    assert_eq!(wire.faults(), [""; 0]);
}

#[test]
fn lost_and_repeated_segments_arrive_once_and_whole() {
    for every in [4, 5, 7, 11] {
        let wire = &mut network();
        wire.sdo_trouble = Some(every);
        transfer(wire, MN, 1, DOMAIN, Some(&bytes(5000))).unwrap();
        assert_eq!(transfer(wire, MN, 1, DOMAIN, None), Ok(bytes(5000)));
    }
}

#[test]
fn two_nodes_can_be_each_others_client_at_once() {
    let wire = &mut network();
    let list = Address::new(0x1F22, 9);
    let mut down = Job::new(wire, MN, 1, DOMAIN, Some(&bytes(4000)));
    let mut up = Job::new(wire, 1, MN, list, Some(&bytes(3000)));
    wire.until(5000, |wire| down.is_over(wire) & up.is_over(wire));
    assert!(down.finish(wire).is_ok() && up.finish(wire).is_ok());
    assert_eq!(transfer(wire, 1, MN, list, None), Ok(bytes(3000)));
    assert_eq!(transfer(wire, MN, 1, DOMAIN, None), Ok(bytes(4000)));
}

#[test]
fn a_transfer_that_fails_leaves_the_way_clear() {
    let wire = &mut network();
    let read_only = Address::new(0x1008, 0);
    assert_eq!(
        transfer(wire, MN, 1, read_only, Some(&bytes(3000))),
        Err(Abort::READ_ONLY)
    );
    let mut cancelled = Job::new(wire, MN, 1, DOMAIN, Some(&bytes(9000)));
    wire.until(1000, |wire| {
        cancelled.is_over(wire) || cancelled.data.len() < 4000
    });
    cancelled.pipe.abort(Abort::GENERAL);
    assert_eq!(cancelled.finish(wire), Err(Abort::GENERAL));
    assert_eq!(transfer(wire, MN, 1, DOMAIN, None), Ok(vec![]));

    assert_eq!(
        wire.act(MN, |node, _, _| node.open_client(9)),
        Err(Abort::NO_RESOURCE)
    );
    wire.plug(1, false);
    let start = wire.now;
    for _ in 0..2 {
        assert_eq!(transfer(wire, MN, 1, DOMAIN, None), Err(Abort::TIMEOUT));
    }
    assert!(
        wire.now - start < 100_000_000,
        "a lost node need not be waited for"
    );
}

#[test]
fn the_mn_leaves_a_client_between_two_boots_to_a_host_that_waits() {
    for host_returns in [true, false] {
        let last = POWERLINK_CLIENTS as u8 + 2;
        let wire = &mut Segment::of(&Plan::new(last, 2000, 2));
        let open = |wire: &mut Segment, to| wire.act(MN, |node, _, _| node.open_client(to));
        // All clients but one are taken, and then the MN takes that.
        for to in 4..=last {
            wire.until(5000, |wire| matches!(open(wire, to), Ok(Some(_))));
        }
        wire.until(5000, |wire| match open(wire, 3).unwrap() {
            Some(it) => wire.act(MN, |node, now, device| {
                node.close_client(now, it, device);
                false
            }),
            None => true,
        });
        let mut configured = 0;
        wire.until(5000, |wire| {
            let events = wire.events().into_iter();
            configured += (events.filter(|it| matches!(it, Configured { .. }))).count();
            configured == 3 || host_returns && open(wire, 3).unwrap().is_some()
        });
        assert_eq!(configured, if host_returns { 1 } else { 3 });
    }
}

#[test]
fn a_response_for_many_entries_is_segmented() {
    let wire = &mut network();
    let client = wire
        .act(MN, |node, _, _| node.open_client(1))
        .unwrap()
        .unwrap();
    let mut request = Vec::new();
    multiple::encode_read(&[Address::new(0x1006, 0); 60], &mut request);
    wire.act(MN, |node, now, device| {
        node.with_client(now, client, device, |it| {
            it.command(SdoCommand::READ_MULTIPLE, &request)
        })
    });
    wire.run(100);
    wire.act(MN, |node, now, device| {
        node.with_client(now, client, device, |it| {
            assert_eq!(it.pipe().phase(), Phase::Done);
            let values = multiple::items(it.pipe().data()).map(|item| item.unwrap().value);
            assert_eq!(values.collect::<Vec<_>>(), [Ok(&[0xD0, 7, 0, 0][..]); 60]);
        })
    });
}

#[test]
fn a_client_works_over_udp() {
    let wire = &mut network();
    [MN, 1]
        .iter()
        .for_each(|&id| wire.act(id, |node, _, _| node.enable_ip()));
    let client = wire.act(MN, |node, _, _| node.open_udp_client(Peer::of_node(1)));
    let mut job = Job::on(MN, client.unwrap().unwrap(), DOMAIN, Some(&bytes(3000)));
    wire.until(1000, |wire| {
        for from in [MN, 1] {
            for (to, payload) in
                wire.act(from, |_, _, device| std::mem::take(&mut device.datagrams))
            {
                assert!(payload.len() + 28 <= 300);
                wire.act(to.ip[3], |node, now, device| {
                    node.receive_datagram(now, Peer::of_node(from), &payload, device)
                });
            }
        }
        job.is_over(wire)
    });
    job.finish(wire).unwrap();
    assert_eq!(transfer(wire, MN, 1, DOMAIN, None), Ok(bytes(3000)));
}

#[test]
fn ip_frames_of_both_roles_follow_their_invitation() {
    let wire = &mut network();
    wire.log.clear();
    for id in [MN, 1, 3] {
        wire.act(id, |node, now, device| {
            device.waiting = vec![[&[id; 12][..], &[8, 6], &[0; 46]].concat(); 3];
            node.set_waiting_frames(now, 3, device);
        });
    }
    wire.run(200);
    let slots = wire.log.windows(2).filter(|pair| pair[1].1[12] == 8);
    let is_invited = |pair: &&[(u64, Vec<u8>)]| pair[0].1[20..22] == [0xFF, pair[1].1[0]];
    assert_eq!(slots.filter(is_invited).count(), 9);
}

#[test]
fn a_tool_s_mn_reads_nodes_and_sends_only_the_commands_that_it_is_given() {
    let mut wire = Segment::of(&Plan::new(2, 2000, 2));
    wire.act(MN, |node, _, _| node.set_mn_mode(Mode::Tool));
    wire.write(1, 0x1006, 0, 7000).unwrap();
    wire.run(2000);
    wire.command(0x01, 1).unwrap();
    let job = Job::new(&mut wire, MN, 1, Address::new(0x1006, 0), None);
    assert_eq!(job.finish(&mut wire), Ok(7000u32.to_le_bytes().into()));
    wire.run(2000);
    let [socs, commands, idents] = [&[(14, 1)][..], &[(14, 6), (17, 4)], &[(14, 6), (17, 1)]];
    assert_eq!(
        [socs, commands, idents].map(|it| wire.frames(it).len()),
        [0, 0, 1]
    );
    wire.command(0x28, 1).unwrap();
    wire.run(2000);
    assert_eq!(
        (wire.frames(commands).len(), wire.read(1, 0x1006, 0)),
        (1, 0)
    );
}
