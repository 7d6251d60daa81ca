use fieldspan_powerlink::Command;
use fieldspan_powerlink::frame::*;
use fieldspan_rigs::hex;
use fieldspan_rigs::powerlink::frame;

const MN: Route = Route::new([2, 0, 0, 0, 0, 0xF0], 240, 255);

#[track_caller]
fn both_ways(message: Message, route: Route, bytes: &str) {
    let mut bytes = hex(bytes);
    assert_eq!(Frame::parse(&bytes).unwrap().message(), Ok(message));
    bytes.resize(bytes.len().max(60), 0);
    assert_eq!(message.write(route, &mut [0xEE; 1600]), Some(&bytes[..]));
}

#[test]
fn the_frames_of_a_cycle() {
    let soc = Soc {
        round_toggle: true,
        prescaled: false,
        seconds: 1,
        nanoseconds: 2,
        relative_micros: 3,
    };
    both_ways(
        Message::Soc(soc),
        MN,
        "01111e000001 0200000000f0 88ab 01 ff f0 00 80 00 01000000 02000000 0300000000000000",
    );

    let pdo = Pdo {
        ready: true,
        multiplexed: true,
        version: 0x12,
        payload: &[0xAB, 0xCD],
    };
    let to_node = Route {
        destination: 7,
        ..MN
    }
    .unicast([2, 0, 0, 0, 0, 7]);
    both_ways(
        Message::Preq(Preq {
            exception_acknowledge: true,
            pdo,
        }),
        to_node,
        "020000000007 0200000000f0 88ab 03 07 f0 00 25 00 12 00 0200 abcd",
    );

    let pres = Pres {
        state: 0xFD,
        exception_new: true,
        pending: Pending::generic(2),
        pdo,
    };
    both_ways(
        Message::Pres(pres),
        MN,
        "01111e000002 0200000000f0 88ab 04 ff f0 fd 31 1a 12 00 0200 abcd",
    );

    let soa = Soa {
        state: 0x1D,
        exception_acknowledge: false,
        exception_reset: true,
        invitation: Invitation::STATUS,
        target: 7,
        version: 0x20,
    };
    both_ways(
        Message::Soa(soa),
        MN,
        "01111e000003 0200000000f0 88ab 05 ff f0 1d 02 00 02 07 20",
    );
}

#[test]
fn asynchronous_services() {
    let head = "01111e000004 0200000000f0 88ab 06 ff f0";
    let request = NmtRequest {
        command: Command::RESET_NODE,
        target: 9,
        data: &[5],
    };
    both_ways(
        Message::Asnd(Asnd::NmtRequest(request)),
        MN,
        &format!("{head} 03 28 09 05"),
    );

    let command = NmtCommand {
        command: Command::STOP_NODE,
        data: &[],
    };
    both_ways(
        Message::Asnd(Asnd::NmtCommand(command)),
        MN,
        &format!("{head} 04 22 00"),
    );

    let vendor = Asnd::Other {
        service: 0xA0,
        data: &[1, 2],
    };
    both_ways(Message::Asnd(vendor), MN, &format!("{head} a0 0102"));

    let sdo = Sdo {
        sequence: SequenceHeader {
            received: 63,
            receive_link: ConnectionState::Open,
            sent: 1,
            send_link: ConnectionState::Request,
        },
        command: Some(SdoCommand {
            transaction: 9,
            segmentation: Segmentation::Initiate,
            id: 1,
            total: 0x0BC0,
            data: &[0, 0x21, 0, 0, 0x77],
            ..SdoCommand::default()
        }),
    };
    both_ways(
        Message::Asnd(Asnd::Sdo(sdo)),
        MN,
        &format!("{head} 05 fe070000 00 09 10 01 0900 0000 c00b0000 00210000 77"),
    );
}

#[test]
fn a_frame_cut_anywhere_is_short() {
    let whole = [
        format!("01 ff f0 {}", "00".repeat(19)),
        "03 01 f0 00 01 00 00 00 0200 3412".into(),
        "04 ff 01 fd 01 00 00 00 0100 55".into(),
        "05 ff f0 fd 00 00 00 00 20".into(),
        format!("06 ff 01 01 {}", "00".repeat(158)),
        format!("06 ff 01 02 {}", "00".repeat(14)),
        format!("06 ff f0 04 41 00 {}", "00".repeat(32)),
    ];
    for bytes in whole.map(|body| frame(&body)) {
        let parse = |len| Frame::parse(&bytes[..len]).and_then(Frame::message);
        assert!(parse(bytes.len()).is_ok());
        for len in 14..bytes.len() {
            assert_eq!(parse(len), Err(FrameError::Short), "{len} of {bytes:02x?}");
        }
    }
}

#[test]
fn what_does_not_fit_is_not_built() {
    let preq = |payload| {
        Message::Preq(Preq {
            pdo: Pdo {
                payload,
                ..Pdo::default()
            },
            ..Preq::default()
        })
    };
    assert_eq!(
        preq(&[0; 1490]).write(MN, &mut [0; 1600]).unwrap().len(),
        1514
    );
    assert_eq!(preq(&[0; 1491]).write(MN, &mut [0; 1600]), None);
    assert_eq!(preq(&[]).write(MN, &mut [0; 59]), None);
}
