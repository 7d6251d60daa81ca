//! The sizes of all tables. Each is the Kconfig option `CONFIG_FIELDSPAN_<name>`.

include!(concat!(env!("OUT_DIR"), "/capacity.rs"));

/// Ports of either kind.
pub const PORTS: usize = CAN_PORTS + ETHERNET_PORTS;

const _: () = {
    assert!(PORTS >= 1 && PORTS <= 8, "a gateway has 1 to 8 ports");
    assert!(
        NODES >= 1 && NODES <= 127,
        "CONFIG_FIELDSPAN_NODES is 1 to 127"
    );
    assert!(
        PDOS >= 1 && PDOS <= 512,
        "CONFIG_FIELDSPAN_PDOS is 1 to 512"
    );
    assert!(
        PDO_BYTES <= 32768,
        "CONFIG_FIELDSPAN_PDO_BYTES is at most 32768"
    );
    assert!(
        COPY_RUNS <= 32768,
        "CONFIG_FIELDSPAN_COPY_RUNS is at most 32768"
    );
    assert!(
        IMAGE_BYTES <= 16256,
        "CONFIG_FIELDSPAN_IMAGE_BYTES is at most 16256"
    );
    assert!(
        POWERLINK_NODES >= 1 && POWERLINK_NODES <= 239,
        "CONFIG_FIELDSPAN_POWERLINK_NODES is 1 to 239"
    );
    assert!(8 * crate::image::MEMORY_BYTES <= BitCount::MAX as usize);
    assert!(LINKS <= 32768, "CONFIG_FIELDSPAN_LINKS is at most 32768");
};
