//! The ASCII gateway on a gateway's own ports. The frames are written by hand.

use fieldspan_gateway::ascii::{Action, Answer, Console, Defaults, Outcome};
use fieldspan_rigs::gateway::{Rig, first, gateway, second};

struct Shell(Rig, Console);

impl Shell {
    fn new() -> Self {
        Self(gateway(&[first(), second()]), Console::new())
    }

    fn submit(&mut self, line: &str) -> bool {
        let Rig { device, wire } = &mut self.0;
        self.1.submit(device, wire.now, line.as_bytes(), wire)
    }

    fn answer(&mut self) -> Option<String> {
        self.1.answer(&mut self.0.device).map(|it| it.to_string())
    }

    fn ask(&mut self, line: &str, frames: &str) -> String {
        assert!(self.submit(line));
        self.0.play(frames);
        self.answer().unwrap()
    }
}

#[test]
fn requests_become_frames_and_answers() {
    let mut shell = Shell::new();
    for (line, frames, answer) in [
        (
            "[1] 9 r 0x1018 1 u32",
            "+1ms -> 609#4018100100000000; 589#4318100178563412; +1ms",
            "[1] 305419896",
        ),
        (
            "[2] 1 9 WRITE 0x6060 0 i8 -2 # mode",
            "+1ms -> 609#2F606000FE000000; 589#6060600000000000; +1ms",
            "[2] OK",
        ),
        ("[3] set node 9", "+1ms", "[3] OK"),
        (
            "[4] r 0x6060 0 i16",
            "+1ms -> 609#4060600000000000; 589#43606000FEFFFFFF; +1ms",
            "[4] -2",
        ),
        (
            "[5] r 0x6060 0 u8",
            "+1ms -> 609#4060600000000000; 589#4360600001010000; +1ms",
            "[5] ERROR:0x06070010",
        ),
        (
            "[6] r 8192 0 vs",
            "+1ms -> 609#4000200000000000; 589#4300200061220A62; +1ms",
            "[6] \"a\"\"?b\"",
        ),
        (
            "r 8192 0 os",
            "+1ms -> 609#4000200000000000; 589#8000200000000206; +1ms",
            "ERROR:0x06020000",
        ),
        ("[7] 2 6 r 0x2000 1 u8", "+1ms", "[7] 2"),
        ("[8] 3 6 r 0x2000 1 u8", "+1ms", "[8] ERROR:106"),
        ("[9] 9 start", "+1ms", "[9] ERROR:102"),
    ] {
        assert_eq!(shell.ask(line, frames), answer);
        assert_eq!(shell.answer(), None);
    }
    assert!(!shell.submit("  # nothing"));
}

#[test]
fn a_value_that_does_not_fit_is_aborted_and_the_console_goes_on() {
    let mut shell = Shell::new();
    shell.submit("[1] 9 r 0x2000 0 d");
    shell.0.play("+1ms -> 609#4000200000000000");
    let segment =
        |toggle: u8| fieldspan_canopen::CanFrame::new(0x589, &[toggle << 4, 1, 2, 3, 4, 5, 6, 7]);
    let opening = fieldspan_canopen::CanFrame::new(0x589, &[0x41, 0x00, 0x20, 0, 200, 0, 0, 0]);
    let mut answers = Vec::new();
    for frame in [opening]
        .into_iter()
        .chain((0..12).map(|it| segment(it % 2)))
    {
        let Rig { device, wire } = &mut shell.0;
        device.receive_can(wire.now, 0, &frame, wire);
        device.poll(wire.now, wire);
        answers.extend(shell.answer());
    }
    assert_eq!(answers, ["[1] ERROR:600"]);
    shell.0.take();
    assert_eq!(shell.ask("[2] 5 r 0x2000 1 u8", "+1ms"), "[2] 1");
}

#[test]
fn values_are_exact_both_ways() {
    for (text, bytes) in [
        ("b 1", &[1][..]),
        ("i24 -8388608", &[0, 0, 0x80]),
        ("u64 18446744073709551615", &[0xFF; 8]),
        ("i64 -9223372036854775808", &[0, 0, 0, 0, 0, 0, 0, 0x80]),
        ("u40 1", &[1, 0, 0, 0, 0]),
        ("vs \"a \"\"b\"\" #\"", b"a \"b\" #"),
        // The vectors of RFC 4648.
        ("os Zg==", b"f"),
        ("us Zm8=", b"fo"),
        ("d Zm9vYmFy", b"foobar"),
    ] {
        let (line, mut buffer) = (format!("1 w 0x2000 0 {text}"), [0; 16]);
        let request = Defaults::default()
            .parse(line.as_bytes(), &mut buffer)
            .unwrap();
        let Ok(Action::Write(_, _, data_type, data)) = request.action else {
            panic!("{text}: {request:?}");
        };
        assert_eq!(data, bytes, "{text}");
        let answer = Answer {
            sequence: None,
            outcome: Outcome::Value(data_type, data),
        };
        assert_eq!(answer.to_string(), text.split_once(' ').unwrap().1);
    }
}

#[test]
fn a_mistake_sends_nothing() {
    let mut shell = Shell::new();
    let long = format!("9 w 0x2000 0 vs {}", "x".repeat(65));
    for (line, number) in [
        ("9 w 0x2000 0 u8 256", 101),
        ("9 w 0x2000 0 u8 -1", 101),
        ("9 w 0x2000 0 i8 128", 101),
        ("9 w 0x2000 0 u8 08", 101),
        ("9 w 0x2000 0 u8 1 2", 101),
        ("9 w 0x2000 0 u8", 101),
        ("9 w 0x2000 0 vs \"open", 101),
        ("9 w 0x2000 0 os Zg=x", 101),
        ("9 r 0x10000 0 u8", 101),
        ("9 r 0x2000 0", 101),
        ("1 1 9 start", 101),
        ("[x] 9 start", 101),
        ("set node 9 9", 101),
        ("start", 105),
        ("0 r 0x2000 0 u8", 107),
        ("265 start", 107),
        ("0 9 start", 106),
        ("9 dance", 100),
        (&long, 600),
    ] {
        assert_eq!(shell.ask(line, "+1ms"), format!("ERROR:{number}"), "{line}");
    }
}
