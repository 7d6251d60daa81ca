//! Our MN with openCONFIGURATOR's files, against the frames of recorded CNs.

use std::collections::VecDeque;

use fieldspan_od::{Dictionary, Reset, image};
use fieldspan_powerlink::mn::objects::MANAGER;
use fieldspan_powerlink::objects::NETWORK;
use fieldspan_powerlink::{NmtState, Node, OBJECTS};
use fieldspan_rigs::powerlink::Device;
use fieldspan_rigs::powerlink::captures::{capture, path};

fn manager(cdc: &str) -> (Box<Node>, Device) {
    let (file, mut device) = (std::fs::read(path(cdc)).unwrap(), Device::new(&[], &[]));
    let all = &mut device.dictionary.all;
    all.load(&file).unwrap();
    all.define(0, &[MANAGER, OBJECTS, NETWORK], 240, 0..file.len());
    all.set_variables_per_index(0, 252);
    device.dictionary.restore(Reset::Node).unwrap();
    let mut node = Box::new(Node::new());
    node.configure(240, &mut device).unwrap();
    node.set_mac([2, 0, 0, 0, 0, 240]);
    (node, device)
}

/// An SDO frame's command layer without its transaction ID.
fn command(frame: &[u8]) -> Option<&[u8]> {
    let is_command = frame[14] == 6 && frame[17] == 5 && frame[25] != 0;
    is_command.then(|| &frame[24..30 + usize::from(frame[26])])
}

/// A recorded CN, whose frames are handed out by what they answer. It stands in the recorded state
/// that the MN's last command calls for.
struct Recorded {
    frames: Vec<Vec<u8>>,
    idents: VecDeque<Vec<u8>>,
    sdo: VecDeque<Vec<u8>>,
    state: u8,
    /// The transaction of the frame that awaits an answer.
    owed: Option<u8>,
}

impl Recorded {
    fn find(&self, is_it: impl Fn(&[u8]) -> bool) -> Option<Vec<u8>> {
        self.frames.iter().rev().find(|frame| is_it(frame)).cloned()
    }

    fn answer(&mut self, frame: &[u8]) -> Option<Vec<u8>> {
        match (frame[14], frame[17], frame[20], frame[21]) {
            (1, ..) if self.state == 0x1D => self.state = 0x5D,
            (3, ..) => {
                let mut pres = self.find(|it| it[14] == 4 && it[17] == self.state)?;
                pres[19] = 0;
                return Some(pres);
            }
            (5, _, 1, 1) => return self.idents.pop_front(),
            (5, _, 2, 1) => {
                let flags = (
                    u8::from(frame[18] & 2 != 0) << 3,
                    0x19 * u8::from(self.owed.is_some()),
                );
                return self.find(|it| (it[14], it[17], (it[18], it[19])) == (6, 2, flags));
            }
            (5, _, 0xFF, 1) => {
                let mut response = self.sdo.pop_front()?;
                response[23] = self.owed.take()?;
                return Some(response);
            }
            (6, 5, ..) if frame[19] & 3 == 1 || frame[18] & 3 == 1 || frame[25] != 0 => {
                self.owed = Some(frame[23]);
            }
            (6, 4, ..) if frame[18] == 0x24 => self.state = 0x6D,
            (6, 4, ..) if frame[18] == 0x21 => self.state = 0xFD,
            _ => {}
        }
        None
    }
}

#[test]
#[ignore = "needs the shared data folder"]
fn a_recorded_node_boots_and_gets_the_same_writes() {
    let frames = capture("a3_boot_mandatory.pcapng")
        .into_iter()
        .map(|it| it.1);
    let (of_mn, frames): (Vec<_>, Vec<_>) = frames.partition(|frame| frame[16] == 240);
    let service = |id| {
        frames
            .iter()
            .filter(|it| (it[14], it[17]) == (6, id))
            .cloned()
            .collect()
    };
    let (idents, sdo) = (service(1), service(5));
    let mut cn = Recorded {
        frames,
        idents,
        sdo,
        state: 0x1D,
        owed: None,
    };

    let (mut mn, mut device) = manager("1cn_mandatory_20ms.cdc");
    mn.start(Default::default(), &mut device);
    let mut sent = Vec::new();
    while let now = mn.next_deadline()
        && now.as_micros() < 4_000_000
    {
        mn.poll(now, &mut device);
        while !device.sent.is_empty() {
            sent.push(device.sent.remove(0));
            if let Some(answer) = cn.answer(sent.last().unwrap()) {
                mn.receive(now, &answer, &mut device);
            }
        }
    }
    assert!(
        device.events.iter().all(|event| !event.is_fault()) && device.said.iter().all(|it| !it.1),
        "{:?}",
        device.events
    );
    assert_eq!((mn.state(), cn.state), (NmtState::Operational, 0xFD));
    let input = cn.find(|frame| frame[14] == 4).unwrap()[24];
    assert_eq!(device.dictionary.memory()[image::OUTPUTS], input);

    // openPOWERLINK ends with 1006h once more.
    let ours: Vec<_> = sent.iter().filter_map(|frame| command(frame)).collect();
    let theirs: Vec<_> = of_mn.iter().filter_map(|frame| command(frame)).collect();
    assert_eq!((ours.len(), &ours[..]), (16, &theirs[..theirs.len() - 1]));
}

#[test]
#[ignore = "needs the shared data folder"]
fn a_recorded_mn_keeps_ours_silent() {
    let (mut mn, mut device) = manager("1cn_20ms.cdc");
    mn.start(Default::default(), &mut device);
    for (micros, frame) in capture("a_boot_1cn.pcapng") {
        let now = fieldspan_od::Instant::from_micros(micros);
        mn.set_mac([2, 0, 0, 0, 1, 240]);
        mn.poll(now, &mut device);
        mn.receive(now, &frame, &mut device);
    }
    assert!(device.sent.is_empty());
}
