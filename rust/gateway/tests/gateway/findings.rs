//! What a runtime hears of findings if it has only the methods that `Io` requires.

use fieldspan_canopen::{CanFrame, Finding as Canopen, NmtState};
use fieldspan_gateway::{Event, Finding, Io};
use fieldspan_od::{Abort, Address, Refusal};
use fieldspan_powerlink::mn::Finding as Powerlink;

struct Log(Vec<String>);

impl Io for Log {
    fn send_can(&mut self, _: usize, _: &CanFrame) -> bool {
        true
    }

    fn send_ethernet(&mut self, _: usize, _: &[u8]) {}

    fn notify(&mut self, port: usize, event: Event) {
        assert!(event.is_fault());
        self.0.push(format!("{port}/{event}"));
    }
}

#[test]
fn a_failed_boot_comes_as_the_nearest_event_and_other_findings_as_none() {
    let (node, address, abort) = (5, Address::new(0x1A00, 1), Abort::DEVICE_STATE);
    let (refusal, state) = (Refusal { address, abort }, NmtState::Stopped);
    let (expected, actual) = (1, 2);
    let mut log = Log(Vec::new());
    for finding in [
        Finding::Canopen(Canopen::ValueRefused {
            node,
            refusal,
            value: 7,
        }),
        Finding::Canopen(Canopen::WrongPdo {
            node,
            address,
            expected,
            actual,
        }),
        Finding::Canopen(Canopen::RefusesToStart { node, state }),
        Finding::Canopen(Canopen::PdoOverdue { node, id: 0x185 }),
        Finding::Canopen(Canopen::NodeUnchecked { node, refusal }),
        Finding::Powerlink(Powerlink::ValueRefused {
            node,
            refusal,
            value: 7,
        }),
        Finding::Powerlink(Powerlink::NodeUnchecked { node, refusal }),
    ] {
        log.notify_finding(1, finding);
    }
    let refused = |entry, abort| {
        format!("1/node 5 is not configured: writing {entry} failed with {abort} [boot status J]")
    };
    assert_eq!(
        log.0,
        [
            refused("1A00:01", abort),
            refused("1A00:01", Abort::INCOMPATIBLE_PARAMETER),
            refused("1F82:05", abort),
            format!("1/node 5 cannot be configured: {refusal}"),
        ]
    );
}
