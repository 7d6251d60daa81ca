//! A CANopen FD node, 5, and the FD manager. Nodes 3 and 4 are clients. USDO frames are grouped as
//! header, entry, rest.

use fieldspan_canopen::{CanFrame, Emergency, FD_OBJECTS};
use fieldspan_od::capacity::SDO_SERVERS;
use fieldspan_rigs::canopen::{Rig, of_kind};
use fieldspan_rigs::dialogue::frame;

const SWITCHED: u8 = CanFrame::FD | CanFrame::BIT_RATE_SWITCH;
/// A concise DCF of 62 bytes without its last two.
const FILE: &str = "01000000_002001_33000000_\
    000102030405060708090A0B0C0D0E0F101112131415161718191A1B1C1D1E1F202122232425262728292A2B2C2D2E2F30";

fn node(values: &str) -> Rig {
    let mut rig = of_kind(&[FD_OBJECTS], SWITCHED, 5, values);
    rig.play("start -> 705##100");
    rig
}

/// Power-on values that turn a PDO on and map these entries.
fn pdo(index: u16, id: u32, entries: &[u32]) -> String {
    let mapping = index + 0x200;
    let mut values = format!(
        "{index:X}:01={:08X} {mapping:X}:00={:02X}",
        id.swap_bytes(),
        entries.len()
    );
    for (sub, entry) in (1..).zip(entries) {
        values += &format!(" {mapping:X}:{sub:02X}={:08X}", entry.swap_bytes());
    }
    values
}

fn raise(rig: &mut Rig) -> CanFrame {
    let error = Emergency {
        code: 0x3210,
        register: 0x04,
        info: [1, 2, 3, 4, 5],
    };
    rig.device.with(&mut rig.wire, |node, now, host| {
        node.raise_error(now, error, host)
    });
    rig.take()[0].1
}

#[test]
fn every_frame_is_fd_and_switches_its_bit_rate_as_set() {
    node("1017:00=6400").play("+100ms -> 705##17F; 000#0105 -> 705##105; 000##00205 -> 705##104");
    of_kind(&[FD_OBJECTS], CanFrame::FD, 5, "")
        .play("start -> 705##000; 603##1_051101_000010 -> 585##0_033101_000010_0501_01");
}

#[test]
fn the_fd_forms_of_the_objects() {
    node("1000:01=92010200").play(
        "603##1_051101_000010 -> 585##1_033101_000010_0501_01
         603##1_051102_010010 -> 585##1_033102_010010_0704_92010200
         603##1_051103_003010 -> 585##1_033103_003010_0501_01
         603##1_051104_013010 -> 585##1_033104_013010_0704_00015051
         603##1_051105_003110 -> 585##1_033105_003110_0501_05
         // No 1003h, no guarding, no SDO channel.
         603##1_051106_000310 -> 585##1_037F06_000310_33
         603##1_051107_000C10 -> 585##1_037F07_000C10_33
         603##1_051108_010012 -> 585##1_037F08_010012_33; 705#R",
    );
}

#[test]
fn an_error_is_a_20_byte_emcy_and_shows_in_1031h_and_1032h() {
    let mut rig = node("");
    assert_eq!(
        raise(&mut rig),
        frame("085##1_0000_1505_1032_05_0102030405_1000_000000000000")
    );
    rig.play(
        "603##1_051101_003210 -> 585##1_033101_003210_0501_01
         603##1_051102_013210 -> 585##1_033102_013210_0704_10320500",
    );
    rig.device.with(&mut rig.wire, |node, now, host| {
        node.resolve_error(now, 0x3210, host)
    });
    assert_eq!(
        rig.take()[0].1,
        frame("085##1_0000_1505_0000_00_0000103200_0000_000000000000")
    );
    rig.play(
        "603##1_051103_003210 -> 585##1_033103_003210_0501_00
         603##1_051104_013210 -> 585##1_037F04_013210_64
         603##1_051105_013110 -> 585##1_033105_013110_0704_01000000
         603##1_051106_043110 -> 585##1_033106_043110_0F04_10320102
         603##1_050107_023110_0602_0100 -> 585##1_032107_023110
         603##1_051108_043110 -> 585##1_033108_043110_0F00",
    );
}

#[test]
fn an_emcy_has_network_time_and_the_chosen_byte_order() {
    let mut rig = node("1012:00=00010080 2008:00=01");
    rig.play("100##1_10000000_0200; +16ms");
    assert_eq!(
        raise(&mut rig),
        frame("085##1_0000_1505_05_1032_0102030405_1000_20000000_0200")
    );
    node("")
        .play("089##1_0000_9201_1023_03_0102030405_1000_000000000000")
        .logged("node 9 reports error 2310h, register 03h, data 01 02 03 04 05");
}

#[test]
fn a_tpdo_is_padded_to_the_next_frame_length() {
    let lengths = [
        (8, 8),
        (9, 12),
        (13, 16),
        (17, 20),
        (21, 24),
        (25, 32),
        (33, 48),
        (49, 64),
        (64, 64),
    ];
    for (mapped, padded) in lengths {
        let entries: Vec<_> = (1..=mapped).map(|sub| 0xA040_0008 | sub << 8).collect();
        let (before, after) = (
            "00".repeat(mapped as usize - 1),
            "00".repeat(padded - mapped as usize),
        );
        let mut rig = node(&pdo(0x1800, 0x185, &entries));
        rig.play(&format!(
            "000##10105 -> ...; put A040:{:02X} EE",
            mapped + 1
        ));
        rig.perform(&format!("put A040:{mapped:02X} 5A"));
        let sent = rig.take()[0].1;
        assert_eq!(
            (sent, usize::from(sent.len)),
            (frame(&format!("185##1{before}5A{after}")), padded)
        );
    }
}

#[test]
fn an_rpdo_goes_by_its_mapping_and_not_by_its_padding() {
    node(&pdo(0x1400, 0x205, &[0xA8C0_0140, 0xA4C0_0908])).play(
        "000##10105; 205##1_0102030405060708_09CCCCCC
         603##1_051101_01C0A8 -> 585##1_033101_01C0A8_1B08_0102030405060708
         603##1_051102_0380A6 -> 585##1_033102_0380A6_0704_09000000
         205##1_1112131415161718 -> 085##1_0000_1505_1082_11_0502000000_1000_000000000000
         603##1_051103_01C0A4 -> 585##1_033103_01C0A4_0501_01",
    );
}

#[test]
fn a_mapping_ends_at_64_bytes_and_no_pdo_is_on_request() {
    let entries: Vec<_> = (1..=9).map(|sub| 0xA440_0040 | sub << 8).collect();
    node(&format!(
        "{} 1A00:00=00",
        pdo(0x1800, 0x8000_0185, &entries)
    ))
    .play(
        "603##1_050101_00001A_0501_09 -> 585##1_037F01_00001A_51
         603##1_050102_00001A_0501_08 -> 585##1_032102_00001A
         603##1_050103_020018_0501_FD -> 585##1_037F03_020018_40",
    );
}

#[test]
fn a_broadcast_is_answered_by_unicast_and_other_destinations_are_not() {
    node("").play(&format!(
        "603##1_000101_001510_0602_0A00 -> 585##1_032101_001510
         604##1_001101_001510 -> 585##1_043101_001510_0602_0A00
         603##1_001102_000410 -> 585##1_037F02_000410_33
         603##1_061103_001510; 603##1_851103_001510; 603##1_001304_00
         603##1_000605_09221F_0F00_3E000000 -> 585##1_032605_09221F_0000
         603##1_000705_00_{FILE}; 603##1_000805_02_3132 -> 585##1_032805
         000##10205; 603##1_051106_001510"
    ));
}

#[test]
fn sessions_run_side_by_side_but_a_writer_has_its_entry_alone() {
    node("").play(&format!(
        "603##1_050201_09221F_0F00_3E000000 -> 585##1_032201_09221F
         604##1_051101_09221F -> 585##1_047F01_09221F_20
         604##1_051101_010020 -> 585##1_047F01_010020_33
         603##1_050301_00_{FILE} -> 585##1_032301_00
         603##1_051102_001710 -> 585##1_033102_001710_0602_0000
         604##1_050401_02_3132 -> 585##1_047F01_000000_21
         603##1_050401_02_3132 -> 585##1_032401
         603##1_051107_09221F -> 585##1_033207_09221F_0F00_3E000000
         604##1_051107_09221F -> 585##1_043207_09221F_0F00_3E000000
         604##1_051307_00 -> 585##1_043307_00_{FILE}
         603##1_051307_00 -> 585##1_033307_00_{FILE}
         603##1_051307_01 -> 585##1_033407_02_3132
         604##1_051307_01 -> 585##1_043407_02_3132"
    ));
}

#[test]
fn a_full_table_refuses_and_vanished_clients_free_it() {
    let mut rig = node(&format!("1F22:09={FILE}3132"));
    for session in 1..=SDO_SERVERS {
        rig.play(&format!(
            "603##1_0511{session:02X}_09221F -> 585##1_0332{session:02X}_09221F_0F00_3E000000"
        ));
    }
    rig.play("604##1_051101_001710 -> 585##1_047F01_001710_70; +999ms")
        .advance(1000);
    let aborts =
        (1..=SDO_SERVERS).map(|session| (0, frame(&format!("585##1_037F{session:02X}_09221F_12"))));
    assert_eq!(rig.take(), aborts.collect::<Vec<_>>());
    rig.play("604##1_051101_001710 -> 585##1_043101_001710_0602_0000");
}

fn manager(values: &str) -> Rig {
    let values = format!("1F80:00=01000000 1F81:05=0D000000 {values}");
    let mut rig = of_kind(&[FD_OBJECTS], SWITCHED, 1, &values);
    rig.play("start -> 701##100 000##18200");
    rig
}

#[test]
fn the_manager_boots_and_supervises_a_node_by_usdo() {
    manager(
        "1016:01=2C010500 1F84:05=92010200 1F85:05=11000000
         1F22:05=02000000_002001_09000000_010203040506070809_171000_02000000_6400",
    )
    .play(
        "705##100 -> 601##1_051101_010010
         // An answer to another client.
         585##1_033101_010010_0704_00000000
         585##1_013101_010010_0704_92010200 -> 000##18005 601##1_051101_011810
         585##1_013101_011810_0704_11000000 -> 601##1_050101_010020_0F09_010203040506070809
         585##1_012101_010020 -> 601##1_050101_001710_0602_6400
         585##1_012101_001710; 705##17F -> 000##10105; 705##105; +299ms
         +1ms -> 000##18105 081##1_0000_1505_3081_11_0500000000_1000_000000000000",
    )
    .logged("data of 5 is good")
    .logged("data of 5 is bad");
}

#[test]
fn the_manager_reports_a_refusal_with_its_sdo_code() {
    manager("1F22:05=01000000_171000_02000000_6400")
        .play(
            "705##100 -> ...; 585##1_013101_010010_0704_92010200 -> ...
             585##1_017F01_001710_32",
        )
        .logged("06010002");
}

#[test]
fn the_manager_sends_no_remote_frame() {
    manager("1F81:05=0D036400").play(
        "705##100 -> ...; 585##1_013101_010010_0704_92010200 -> 000##18005 000##10105; +2000ms",
    );
}

#[test]
fn a_flying_master_takes_over_and_keeps_a_running_node() {
    let values = "1F80:00=21000000 1F81:05=0D000000 1016:01=2C010500";
    of_kind(&[FD_OBJECTS], SWITCHED, 1, values)
        .play(
            "start -> 701##100; +500ms -> 073##1; 071##10002; 000##10100; 705##105
             702##100 -> 071##10201 601##1_051101_010010; 585##1_013101_010010_0704_92010200",
        )
        .logged("node 5 is kept running");
}

#[test]
fn a_client_needs_no_channel() {
    let mut rig = node("");
    rig.device.with(&mut rig.wire, |node, now, host| {
        let client = node.open_client(9, host).unwrap();
        let pipe = node.client_pipe(client).unwrap();
        pipe.request_read("1018:01".parse().unwrap(), None);
        node.flush(now, host);
    });
    rig.play("+0ms -> 605##1_091181_011810; 589##1_053181_011810_0704_11000000");
    rig.device.with(&mut rig.wire, |node, _, _| {
        assert_eq!(node.client_pipe(0).unwrap().data(), [0x11, 0, 0, 0]);
    });
}
