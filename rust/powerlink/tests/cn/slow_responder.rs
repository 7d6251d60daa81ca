//! The SDO server alone, with a responder that takes its time, as another network would.

use fieldspan_od::{Abort, Duration, Instant, Phase, Size};
use fieldspan_powerlink::frame::Sdo;
use fieldspan_powerlink::sdo::SdoServer;
use fieldspan_rigs::{hex, to_hex};

fn tell(server: &mut SdoServer, layers: &str) {
    server.receive(Instant::ZERO, 240, Sdo::parse(&hex(layers)).unwrap());
    server.exchange(|_, _| {});
}

#[track_caller]
fn expect(server: &mut SdoServer, layers: &[&str]) {
    let sent = std::iter::from_fn(|| {
        let (_, sdo) = server.send(Instant::ZERO)?;
        let mut bytes = vec![0; sdo.size()];
        sdo.write(&mut bytes);
        Some(to_hex(&bytes))
    });
    let expected: Vec<_> = layers.iter().map(|layers| to_hex(&hex(layers))).collect();
    assert_eq!(sent.collect::<Vec<_>>(), expected);
}

fn connected() -> SdoServer {
    let mut server = SdoServer::new();
    server.set_limits(300, Duration::from_millis(15_000));
    tell(&mut server, "00010000");
    tell(&mut server, "01020000");
    expect(&mut server, &["02020000"]);
    server
}

#[test]
fn a_writer_is_held_back_until_there_is_room() {
    let server = &mut connected();
    let (first, second) = ("aa".repeat(1000), "bb".repeat(1000));
    tell(
        server,
        &format!("02060000 00 01 10 01 f003 0000 d8070000 00210000 {first}"),
    );
    expect(server, &["06020000"]);
    let last = format!("020a0000 00 01 30 01 e803 0000 {second}");
    tell(server, &last);
    expect(server, &[]);
    tell(server, "020b0000");
    expect(server, &["07020000"]);

    let mut written = Vec::<u8>::new();
    let mut take = |server: &mut SdoServer, count: usize| {
        server.exchange(|_, pipe| {
            pipe.accept_write();
            written.extend(&pipe.data()[..count]);
            pipe.consume(count);
        });
    };
    take(server, 400);
    expect(server, &[]);
    take(server, 100);
    expect(server, &["07020000"]);
    tell(server, &last);
    take(server, 1500);
    expect(server, &["0a020000"]);
    server.exchange(|_, pipe| pipe.complete());
    expect(server, &["0a060000 00 01 80 01 0000 0000"]);
    assert_eq!(to_hex(&written), first + &second);
}

#[test]
fn a_read_of_unknown_size_trickles_out_and_a_late_abort_passes_through() {
    let server = &mut connected();
    tell(server, "02060000 00 01 00 02 0400 0000 00210000");
    expect(server, &["06020000"]);
    server.exchange(|_, pipe| {
        pipe.accept_read(Size::Unknown, None);
        pipe.push(&[0xAA; 284]);
    });
    expect(server, &[]);
    server.exchange(|_, pipe| _ = pipe.push(&[0xBB]));
    expect(
        server,
        &[&format!(
            "06070000 00 01 90 02 1c01 0000 00000000 {}",
            "aa".repeat(280)
        )],
    );
    server.exchange(|_, pipe| pipe.abort(Abort(0x1234_5678)));
    expect(server, &["060a0000 00 01 c0 02 0400 0000 78563412"]);
}

#[test]
fn a_transfer_ends_with_its_connection() {
    let server = &mut connected();
    tell(server, "02060000 00 01 00 02 0400 0000 00210000");
    let mut seen = Vec::new();
    server.exchange(|client, pipe| seen.push((client, pipe.phase())));
    server.poll(server.next_deadline());
    server.exchange(|client, pipe| seen.push((client, pipe.phase())));
    assert_eq!(seen, [(240, Phase::Requested)]);
    expect(server, &["04000000"]);
}
