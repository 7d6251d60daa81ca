//! Who may use a classic node's SDO channels.

use super::setup::*;

#[test]
fn fd_clients_are_refused_while_a_classic_client_is_active() {
    let mut rig = bridge();
    rig.play(
        "606#40_001000_00000000
         +1999ms; 1/603##1_051101_011810 -> 1/585##1_037F01_011810_61
         1/603##1_051102_011810 -> 1/585##1_037F02_011810_61
         +1ms; 1/603##1_051103_011810 -> 605#40_181001_00000000",
    );
    assert_eq!(
        rig.count_logged("refused while a classic SDO client is active"),
        1
    );
}

#[test]
fn a_classic_client_takes_the_channel_without_an_abort_from_us() {
    bridge().play(
        "1/603##1_051101_000810 -> 605#40_081000_00000000
         605#40_181001_00000000 -> 1/585##1_037F01_000810_61
         585#43_181001_78563412; +5000ms",
    );
}

#[test]
fn a_second_channel_serves_fd_clients_beside_a_classic_manager() {
    // These answers look like nothing, like another node's, and like a PDO.
    for (request, response) in [(0x6C5, 0x685), (0x645, 0x5C5), (0x505, 0x485)] {
        let mut rig = bridge_of(classic().set(0x2311, 5, response << 16 | request), fd());
        rig.play(&format!(
            "605#40_081000_00000000
             1/603##1_051101_011810 -> {request:X}#40_181001_00000000
             585#41_081000_09000000; 605#60_00000000000000
             {response:X}#43_181001_78563412 -> 1/585##1_033101_011810_0704_78563412"
        ));
        assert_eq!(
            [1, 3].map(|sub| value(&rig, 0, &format!("2302:0{sub}"))),
            [1 << 5, 0]
        );
    }
}

#[test]
fn sessions_to_one_classic_node_take_turns() {
    bridge().play(
        "1/603##1_051101_011810 -> 605#40_181001_00000000
         1/604##1_051101_021810; 1/603##1_051102_031810
         585#43_181001_01000000 -> 1/585##1_033101_011810_0704_01000000 605#40_181002_00000000
         585#43_181002_02000000 -> 1/585##1_043101_021810_0704_02000000 605#40_181003_00000000
         585#43_181003_03000000 -> 1/585##1_033102_031810_0704_03000000",
    );
}

#[test]
fn transfers_to_different_nodes_run_side_by_side() {
    bridge().play(
        "1/70A##100 -> ...
         609#40_181001_00000000 -> 1/67F##1_091181_011810
         60A#40_181001_00000000 -> 1/67F##1_0A1182_011810
         // Another client's answer, and a late one.
         1/589##1_033181_011810_0704_EEEEEEEE; 1/589##1_7F3180_011810_0704_EEEEEEEE
         1/58A##1_7F3182_011810_0704_0A000000 -> 58A#43_181001_0A000000
         1/589##1_7F3181_011810_0704_09000000 -> 589#43_181001_09000000",
    );
}
